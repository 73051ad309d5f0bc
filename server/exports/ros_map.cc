#include <yaml-cpp/emitter.h>
#include <yaml-cpp/emittermanip.h>
#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/exports/formats.h"

namespace voxhub {

absl::StatusOr<Exported> ExportRosMap(Map& map, const ExportOptions& options) {
  // By Occupancy, as ROS's map_saver has them.
  constexpr uint8_t kGreys[] = {205, 254, 0};
  ASSIGN_OR_RETURN(const Slice slice, MakeSlice(map, options.region, options.band,
                                                /*max_distance_m=*/0, {options.cell_m}));
  const Image<Occupancy>& cells = slice.occupancy;
  if (cells.empty())
    return absl::FailedPreconditionError(
        "the map knows nothing of that region and band of heights");

  // The image's first row is the one of the largest y.
  std::string image = absl::StrFormat("P5\n%d %d\n255\n", cells.width, cells.height);
  for (int y = cells.height - 1; y >= 0; --y) {
    for (int x = 0; x < cells.width; ++x) Put(image, kGreys[static_cast<int>(cells.at(x, y))]);
  }
  YAML::Emitter image_name;
  image_name << options.name + ".pgm";
  std::string text = absl::StrFormat(
      "image: %s\nmode: trinary\nresolution: %.6f\norigin: [%.6f, %.6f, 0.0]\n"
      "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n",
      image_name.c_str(), slice.cell_m, slice.origin.x(), slice.origin.y());
  if (slice.map_T_slice) {
    const Eigen::Quaterniond turn(slice.map_T_slice->linear());
    absl::StrAppendFormat(&text, "map_T_slice: [0, 0, 0, %.6f, %.6f, %.6f, %.6f]\n", turn.x(),
                          turn.y(), turn.z(), turn.w());
  }
  Exported files = FileOf("pgm", std::move(image));
  files.push_back({options.format, SpillBuffer(std::move(text))});
  return files;
}

}  // namespace voxhub
