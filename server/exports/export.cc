#include "server/exports/export.h"

#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/exports/formats.h"

namespace voxhub {
namespace {

absl::StatusOr<Exported> ExportCopy(Map& map, const ExportOptions& options) {
  if (options.region.box.min() != Everywhere().min() ||
      options.region.box.max() != Everywhere().max()) {
    return Invalid("a .voxhub copy is of the whole map; leave the region out");
  }
  map.writer()
      .Flush()
      .IgnoreError();  // Readers are served what is stored, even when no more can be.
  ASSIGN_OR_RETURN(TempFile copy, CreateTemporaryFile());
  RETURN_IF_ERROR(Within("the copy in the server's TMPDIR", map.store().CopyTo(copy.path())));
  return FileOf(options.format, std::move(copy).Unname());
}

struct Format {
  const char* extension;
  absl::StatusOr<Exported> (*write)(Map&, const ExportOptions&);
};

constexpr Format kFormats[] = {
    {"ply", ExportPly}, {"glb", ExportGlb},    {"surfels.ply", ExportSurfels},
    {"vdb", ExportVdb}, {"bt", ExportOctomap}, {"yaml", ExportRosMap},
    {"g2o", ExportG2o}, {"voxhub", ExportCopy}};

}  // namespace

absl::StatusOr<Exported> Export(Map& map, const ExportOptions& options) {
  std::vector<const char*> known;
  for (const auto& [extension, write] : kFormats) {
    if (options.format == extension) return write(map, options);
    known.push_back(extension);
  }
  return Invalid("cannot export as '", options.format.substr(0, 32),
                 "'; the formats are: ", absl::StrJoin(known, ", "));
}

}  // namespace voxhub
