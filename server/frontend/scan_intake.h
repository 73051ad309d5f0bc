#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "server/frontend/prepared_frame.h"
#include "server/sensors/frame.h"

namespace voxhub {

// This is a deskewed scan, and where it was taken.
struct PlacedScan {
  Scan scan;
  Eigen::Isometry3d local_T_scanner;
  bool is_contradicted = false;
};

// This class decodes a robot's scans, and keeps the latest of each scanner for the next keyframe.
class ScanIntake {
 public:
  explicit ScanIntake(const std::vector<Scanner>& scanners)
      : sensors_(scanners.begin(), scanners.end()) {}

  // A bad scan is left out with a warning. If the frame then has nothing, it is refused.
  absl::StatusOr<std::vector<ScanFrame>> Decode(const Frame& frame,
                                                std::vector<std::string>& warnings);
  // This is for the scans of a frame that has been given a pose.
  std::vector<PlacedScan> Place(const Frame& frame, const std::vector<ScanFrame>& scans,
                                const Eigen::Isometry3d& local_T_body);
  std::vector<ScanRecord> Latest(int64_t stamp_ns, const Eigen::Isometry3d& local_T_camera) const;
  // They have their mounts as estimated so far.
  std::vector<Scanner> Scanners() const;

 private:
  struct KeptScan {
    EncodedScan encoded;
    Eigen::Isometry3d local_T_scanner;
    Vector6d velocity;
  };

  absl::StatusOr<ScanFrame> DecodeOne(const Frame& frame, const EncodedScan& scan,
                                      std::vector<std::string>& warnings);

  std::vector<RangeSensor> sensors_;
  std::map<size_t, KeptScan> latest_;
  std::optional<int64_t> warned_ns_;
};

}  // namespace voxhub
