// A recording in one of the layouts of docs/formats.md. Its ground truth is no part of it.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "tools/recording/joints_file.h"
#include "tools/recording/listing.h"
#include "tools/recording/positions_file.h"
#include "tools/recording/scan_files.h"
#include "tools/recording/trajectory_file.h"
#include "voxhub/types.h"

namespace voxhub {

struct Recording {
  // See FindSensors for `intrinsics`.
  static absl::StatusOr<Recording> Open(const std::filesystem::path& folder,
                                        const std::string& intrinsics, const Warn& warn,
                                        StampUnit unit = {});
  // Its depth is not read, and need not be there. It needs a sensors.yaml and an rgb.txt.
  static absl::StatusOr<Recording> OpenColor(const std::filesystem::path& folder, const Warn& warn);

  // Both refuse an image that contradicts the camera.
  absl::StatusOr<Image<uint16_t>> LoadDepth(const ImageFile& file) const;
  // A JPEG file is returned as it is, if it can be.
  absl::StatusOr<std::string> LoadJpeg(const ImageFile& file) const;

  // Returns when a frame's colour was taken, if it has any and the files tell times.
  std::optional<int64_t> ColorStamp(const RecordedFrame& frame) const {
    return frame.color && !counts_frames ? std::optional(frame.color->stamp_ns) : std::nullopt;
  }

  // Returns the fix that is nearest to a frame, if no other frame is nearer to that.
  std::optional<client::PositionFix> FixOf(const RecordedFrame& frame) const;

  // A stamp as the files have it. They differ if those count frames.
  int64_t FileStamp(int64_t stamp_ns) const;

  std::filesystem::path folder;
  std::string name;
  client::Sensors sensors;
  std::vector<RecordedFrame> frames;
  Trajectory odom_T_base;
  std::vector<client::ImuSample> imu;
  JointTable joints;
  std::vector<StampedFix> positions;
  std::vector<Recording> others;                 // One for each of `sensors.others`.
  std::vector<std::vector<RecordedScan>> scans;  // Each of `sensors.scanners` has a list.

  bool has_depth = true;
  bool counts_frames = false;
  StampUnit stamp_unit;  // See Listing.
  // The files' fy is negative, and their rows are turned over to make it positive.
  bool flips_depth = false;
  bool flips_color = false;
};

}  // namespace voxhub
