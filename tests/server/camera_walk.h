#pragma once

#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "server/sensors/frame.h"
#include "tools/simulator/exact_frames.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/rgbd_sensor.h"

namespace voxhub {

inline constexpr int64_t kFrameNs = 33'333'333;

// The noisy frames of a camera that a test carries about.
struct CameraWalk {
  Frame Next(const Eigen::Isometry3d& world_T_camera) {
    const Image<sim::Sight> sights = sim::Trace(scene, camera, world_T_camera);
    ++count;
    Frame frame{static_cast<uint64_t>(count),
                count * kFrameNs,
                {Encoding::kDepthPaletteZstd, camera.width, camera.height,
                 CompressDepth(sim::SenseDepth(sights, camera, count).pixels)}};
    if (has_color)
      frame.color =
          EncodeJpeg(sim::SenseColor(sights, camera, Eigen::Isometry3d::Identity(), 1, count));
    return frame;
  }

  // The base is the camera, so odometry is given in the camera's own poses.
  Sensors sensors() const { return {camera, sim::kDepthUnitsPerM, Eigen::Isometry3d::Identity()}; }

  sim::Scene scene = sim::FurnishedRoom();
  gpu::Camera camera = kOddCamera;
  bool has_color = true;
  int64_t count = 0;
};

}  // namespace voxhub
