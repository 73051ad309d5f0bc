// A recording in the layout of docs/formats.md. Its ground truth is no part of it.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "tools/recording/table.h"
#include "tools/recording/trajectory_file.h"
#include "voxhub/types.h"

namespace voxhub {

struct ImageFile {
  int64_t stamp_ns = 0;
  std::filesystem::path path;
  std::string label;  // Where it is listed, for messages.
};

struct RecordedFrame {
  ImageFile depth;
  std::optional<ImageFile> color;  // The nearest in time, if one is near.
};

struct Recording {
  // `intrinsics` is empty, or fx fy cx cy and optionally the depth units per metre.
  static absl::StatusOr<Recording> Open(const std::filesystem::path& folder,
                                        const std::vector<double>& intrinsics, const Warn& warn);

  // Both refuse an image that contradicts the camera.
  absl::StatusOr<Image<uint16_t>> LoadDepth(const ImageFile& file) const;
  // A JPEG file is returned as it is.
  absl::StatusOr<std::string> LoadJpeg(const ImageFile& file) const;

  std::filesystem::path folder;
  std::string name;
  client::Sensors sensors;
  std::vector<RecordedFrame> frames;
  Trajectory odom_T_base;
  std::vector<client::ImuSample> imu;
};

}  // namespace voxhub
