#pragma once

#include <string>
#include <vector>

#include "tools/recording/recording.h"
#include "voxhub/robot.h"

namespace voxhub {

// The images of one frame of a recording, with the nearest of each other camera, ready for the
// wire.
class LoadedFrame {
 public:
  // Fails if the first camera's depth cannot be used, or a frame with no images has no scan that
  // can. Anything else is left out with a warning.
  static absl::StatusOr<LoadedFrame> Of(const Recording& recording, const RecordedFrame& frame,
                                        const Warn& warn);

  // Its images are then raw, as a camera gives them.
  absl::Status Decode(const client::Sensors& sensors);
  // Its images are then those that a live robot sends on a free link, with their sizes halved so
  // many times.
  absl::Status Reduce(const client::Sensors& sensors, int halvings);

  // It refers to this object.
  client::Frame ToSend() const;

 private:
  struct Images {
    size_t camera = 0;
    int64_t stamp_ns = 0;
    std::string depth;
    std::string jpeg;
    std::optional<int64_t> color_stamp_ns;
    // Once it is decoded, these take the place of the two strings.
    std::vector<uint16_t> raw_depth;
    std::vector<uint8_t> rgb;
  };
  struct LoadedScan {
    size_t scanner = 0;
    int64_t stamp_ns = 0;
    std::vector<float> ranges_m;
    PointCloud cloud;
  };

  absl::Status Add(size_t camera, const Recording& recording, const RecordedFrame& frame,
                   const Warn& warn);

  absl::Status AddScan(size_t scanner, const RecordedScan& recorded);

  std::vector<Images> images_;
  std::vector<LoadedScan> scans_;
  int halvings_ = 0;
};

}  // namespace voxhub
