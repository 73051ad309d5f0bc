// These are the files of a lidar's scans: KITTI's .bin, PCD and PLY.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

struct PointCloud {
  std::vector<float> points_m;  // It has x, y and z of each point in turn.
  std::vector<float> times_s;   // They count from the scan's stamp, and may be missing.
};

// The format is told by the file's head. The times of points may be in seconds or in a thousandth,
// millionth or billionth of one, and may be absolute.
absl::StatusOr<PointCloud> ParsePointCloud(absl::string_view bytes, int64_t stamp_ns);

// Returns a binary PLY.
std::string FormatPointCloud(const PointCloud& cloud);

}  // namespace voxhub
