#include <openvdb/io/Stream.h>

#include <fstream>

#include "absl/strings/escaping.h"
#include "absl/strings/str_join.h"
#include "absl/strings/strip.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/imports/import.h"
#include "server/imports/level_sets.h"

namespace voxhub {
namespace {

absl::StatusOr<openvdb::GridPtrVec> ReadGrids(const std::filesystem::path& path) try {
  // OpenVDB reads on past the end of a file, so this stream throws there.
  std::ifstream file(path, std::ios::binary);
  file.exceptions(std::ios::failbit | std::ios::badbit);
  return *openvdb::io::Stream(file, /*delayLoad=*/false).getGrids();
} catch (const std::ios::failure&) {
  return Invalid("the file is cut short, or is no OpenVDB file");
} catch (const openvdb::Exception& error) {
  return Invalid("the file is damaged, or is no OpenVDB file: ",
                 absl::CHexEscape(std::string(error.what()).substr(0, 200)));
}

// Returns the grids that have the names of an export.
std::map<std::string, LevelSet> OwnSetsOf(const openvdb::GridPtrVec& grids) {
  std::map<std::string, LevelSet> sets;
  for (const openvdb::GridBase::Ptr& grid : grids) {
    const std::string name = grid->getName();
    for (const int scale : {1, 4, 16, 64}) {
      absl::string_view rest = name;
      const auto distance = openvdb::gridPtrCast<openvdb::FloatGrid>(grid);
      const std::string suffix = LevelSuffix(static_cast<float>(scale), 1);
      if (!distance || !absl::ConsumeSuffix(&rest, "distance" + suffix) ||
          !(rest.empty() || absl::StartsWith(rest, "submap_")))
        continue;
      const auto named = [&](const char* kind) {
        return openvdb::findGridByName(grids, absl::StrCat(rest, kind, suffix));
      };
      // With its length first, a name sorts as its number does.
      sets[rest.empty() ? "" : absl::StrCat(absl::Dec(rest.size(), absl::kZeroPad3), rest)][scale] =
          {distance, openvdb::gridPtrCast<openvdb::FloatGrid>(named("weight")),
           openvdb::gridPtrCast<openvdb::Vec3SGrid>(named("color"))};
    }
  }
  return sets;
}

absl::StatusOr<VdbLevel> ForeignLevelSetOf(const openvdb::GridPtrVec& grids) {
  std::vector<std::string> names;
  std::vector<openvdb::FloatGrid::Ptr> found;
  for (const openvdb::GridBase::Ptr& grid : grids) {
    names.push_back(absl::StrCat("'", absl::CHexEscape(grid->getName().substr(0, 40)), "'"));
    const auto floats = openvdb::gridPtrCast<openvdb::FloatGrid>(grid);
    if (floats && (floats->getGridClass() == openvdb::GRID_LEVEL_SET ||
                   (grids.size() == 1 && floats->getGridClass() == openvdb::GRID_UNKNOWN)))
      found.push_back(floats);
  }
  if (found.size() == 1) return VdbLevel{found.front()};
  names.resize(std::min<size_t>(names.size(), 10));
  return Invalid("the file needs one level set of floats, and has ", found.size(),
                 "; its grids are: ", absl::StrJoin(names, ", "));
}

}  // namespace

absl::Status ImportVdb(const std::filesystem::path& file, const std::filesystem::path& map_file) {
  openvdb::initialize();
  ASSIGN_OR_RETURN(const openvdb::GridPtrVec grids, ReadGrids(file));
  std::map<std::string, LevelSet> sets = OwnSetsOf(grids);
  if (sets.empty()) {
    ASSIGN_OR_RETURN(sets[""][1], ForeignLevelSetOf(grids));
  }
  return WriteMapOf(sets, map_file);
}

}  // namespace voxhub
