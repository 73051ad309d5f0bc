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
    {"ply", ExportPly},      {"glb", ExportGlb},    {"surfels.ply", ExportSurfels},
    {"vdb", ExportVdb},      {"bt", ExportOctomap}, {"yaml", ExportRosMap},
    {"g2o", ExportG2o},      {"obj", ExportObj},    {"submaps.vdb", ExportSubmapsVdb},
    {"nvdb", ExportNanoVdb}, {"voxhub", ExportCopy}};

absl::Status CheckMeshOptions(const ExportOptions& options, double voxel_m) {
  const bool has_texture = options.format == "obj" || (options.format == "glb" && options.texture);
  if ((options.texture || options.texel_m) && !has_texture)
    return Invalid("only an .obj has textures, and a .glb with --texture");
  if (options.texel_m && !(*options.texel_m >= voxel_m / 8 * (1 - 1e-6) && *options.texel_m <= 1))
    return Invalid("a texel of this map is ", voxel_m / 8, " to 1 m");
  if (!options.max_error_m) return absl::OkStatus();
  if (!has_texture && options.format != "ply" && options.format != "glb")
    return Invalid("only a .ply, a .glb and an .obj can be decimated");
  return *options.max_error_m > 0 && *options.max_error_m <= 1
             ? absl::OkStatus()
             : Invalid("the error of a decimated mesh is above 0, and up to 1 m");
}

}  // namespace

absl::StatusOr<Exported> Export(Map& map, const ExportOptions& options) {
  RETURN_IF_ERROR(CheckMeshOptions(options, map.voxel_size_m()));
  std::vector<const char*> known;
  for (const auto& [extension, write] : kFormats) {
    if (options.format == extension) return write(map, options);
    known.push_back(extension);
  }
  return Invalid("cannot export as '", options.format.substr(0, 32),
                 "'; the formats are: ", absl::StrJoin(known, ", "));
}

}  // namespace voxhub
