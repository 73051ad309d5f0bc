// These are the lists of a recording's scans: scans.txt and laser.txt.
#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "tools/recording/point_cloud_file.h"
#include "tools/recording/table.h"
#include "voxhub/types.h"

namespace voxhub {

struct RecordedScan {
  int64_t stamp_ns = 0;
  std::string label;            // It names the scan in messages.
  std::filesystem::path path;   // A lidar's has this,
  std::vector<float> ranges_m;  // and a laser's has these.
};

// Returns a scanner's key in sensors.yaml, such as "laser" or "lidar_2".
std::string KeyOfScanner(std::span<const client::Scanner> scanners, size_t index);
// Returns the name of the list of that key's scans without its ending, such as "scans_2".
std::string ListOfScanner(const std::string& key);

absl::StatusOr<std::vector<RecordedScan>> ParseLaserScans(absl::string_view text,
                                                          const std::string& name, const Warn& warn,
                                                          StampUnit unit = {});
// Reads either list. If the laser has no count of beams, it gets the commonest.
absl::StatusOr<std::vector<RecordedScan>> ReadScans(const std::filesystem::path& file,
                                                    client::Scanner& scanner, const Warn& warn,
                                                    StampUnit unit);

// Both return a scan's line of its list. A lidar's is written into the folder of that list's name.
std::string FormatLaserScan(int64_t stamp_ns, std::span<const float> ranges_m);
absl::StatusOr<std::string> WriteLidarScan(const std::filesystem::path& folder,
                                           const std::string& list, int64_t stamp_ns,
                                           const PointCloud& cloud);

}  // namespace voxhub
