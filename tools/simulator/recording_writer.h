#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "tools/recording/joints_file.h"
#include "tools/recording/trajectory_file.h"
#include "voxhub/types.h"

namespace voxhub::sim {

struct SimulatedFrame {
  int64_t stamp_ns = 0;
  Image<uint16_t> depth;
  Image<Rgb> color;  // It may be empty.
  int64_t color_stamp_ns = 0;
};

// All that goes into a recording.
struct Footage {
  struct Joints {
    JointTable measured;
    JointTable truth;
    Eigen::Isometry3d true_mount;
    // To be copied: files within a folder.
    std::filesystem::path mesh_folder;
    std::vector<std::filesystem::path> mesh_files;
  };

  client::Sensors sensors;
  int frame_count = 0;
  std::function<absl::StatusOr<SimulatedFrame>(int)> frame;  // Called from any thread.
  Trajectory truth;
  Trajectory odometry;
  std::vector<client::ImuSample> imu;
  std::optional<Joints> joints;
};

// Calls `on_frame` from any thread as each frame is done. `other_cameras` are folders within.
absl::Status WriteRecording(const Footage& footage, const std::filesystem::path& folder,
                            const std::function<void()>& on_frame,
                            const std::vector<std::string>& other_cameras = {});

}  // namespace voxhub::sim
