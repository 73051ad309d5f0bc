#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <vector>

#include "gpu/low_res_frame.h"
#include "gpu/tsdf_decay.h"

namespace voxhub {

// This is how a reading compares with what a reference view saw along its own ray to that point.
enum class Visibility : uint8_t {
  kUnseen,
  kSame,
  kRecolored,  // The same surface in another shade, as when a flat thing slides.
  kNearer,     // The reference view saw through the point.
  kReceded,    // It saw a surface just in front, which may be this one.
  kRevealed,   // It saw a surface far in front.
};

// An earlier frame or a view of the model, against which frames are held.
class ReferenceView {
 public:
  // Its surfaces may be off by `slack_m`, beyond the noise of the camera.
  ReferenceView(const gpu::LowResFrame& low_res, const Eigen::Isometry3d& frame_T_camera,
                float slack_m = 0);

  // Of so many cells one is compared, and the rest are kUnseen.
  static constexpr int kStride = 2;
  // For each cell. Points may be off by a further `slack_m`.
  std::vector<Visibility> Compare(const gpu::LowResFrame& low_res,
                                  const Eigen::Isometry3d& frame_T_camera, float slack_m = 0) const;

 private:
  // This is over a pixel and its neighbours, so that neither an edge nor a slope reads as a change.
  struct Range {
    float near_m = 0;  // 0 if the cell has no reading.
    float far_m = 0;
    float dark = 0;
    float bright = 0;
    float intensity = 0;  // The cell's own, or 0.
  };

  gpu::Camera camera_;
  Eigen::Isometry3d camera_T_frame_;
  float slack_m_;
  Image<Range> ranges_;
};

// Keeps well away from every reading, and from every hole.
gpu::FreeRangeImage FreeRangeOf(const gpu::LowResFrame& low_res);
// `point` is in the camera's frame.
bool IsClear(const gpu::FreeRangeImage& free_range, const Eigen::Vector3f& point);

}  // namespace voxhub
