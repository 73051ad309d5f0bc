#pragma once

#include <cmath>

#include "gpu/camera.h"
#include "tools/simulator/ray_tracer.h"

namespace voxhub::sim {

// These are the systematic errors of a camera. Its sensors.yaml tells of none of them.
struct CameraFlaws {
  gpu::Camera TrueCamera(gpu::Camera camera) const {
    camera.fx *= static_cast<float>(1 + focal_error_share);
    camera.fy *= static_cast<float>(1 + focal_error_share);
    camera.cx += static_cast<float>(0.8 * centre_error_share * camera.width);
    camera.cy -= static_cast<float>(0.6 * centre_error_share * camera.width);
    return camera;
  }

  // Returns how much later the colour's stamp is than the depth's. The two clocks beat slowly.
  double ColorOffsetS(double time_s) const { return max_color_offset_s * std::sin(0.9 * time_s); }

  // A plane at 2 m is right on average over the image.
  Image<Sight> Bowed(Image<Sight> sights) const {
    const double half_diagonal = std::hypot(sights.width, sights.height) / 2;
    for (int y = 0; y < sights.height && bow_per_m != 0; ++y) {
      for (int x = 0; x < sights.width; ++x) {
        const double u = (x + 0.5 - sights.width / 2.0) / half_diagonal;
        const double v = (y + 0.5 - sights.height / 2.0) / half_diagonal;
        float& z = sights.at(x, y).depth_m;
        z *= static_cast<float>(1 + bow_per_m * (z * (u * u + v * v - 1.0 / 3) + (z - 2) / 4));
      }
    }
    return sights;
  }

  double readout_s = 0;           // The last row of both images is taken so long after the first.
  double max_color_offset_s = 0;  // The stamps tell of this part of the colour's lag.
  double color_delay_s = 0;       // They do not tell of this part. A late stamp makes it negative.
  double bow_per_m = 0;
  double focal_error_share = 0;
  double centre_error_share = 0;  // This is a share of the width.
};

// These are of the size that self-calibration finds for the cameras of the TUM RGB-D benchmark.
inline constexpr CameraFlaws kUsualFlaws{.readout_s = 0.028,
                                         .max_color_offset_s = 0.012,
                                         .color_delay_s = -0.012,
                                         .bow_per_m = 0.008,
                                         .focal_error_share = 0.015,
                                         .centre_error_share = 0.006};

}  // namespace voxhub::sim
