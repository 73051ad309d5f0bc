// These functions put a camera's self-calibration in the terms that other tools use.
#pragma once

#include "tools/cli/json.h"
#include "voxhub/types.h"

namespace voxhub {

// Returns the pinhole camera that the depth is estimated to have, at the centre of the image.
inline client::Camera EstimatedIntrinsics(const client::Sensors& sensors) {
  const auto [scale, aspect, shift_x, shift_y, radial_2, radial_4] =
      sensors.self_calibration.value_or(client::SelfCalibration()).optics;
  client::Camera camera = sensors.camera;
  camera.fx /= 1 + scale + aspect;
  camera.fy /= 1 + scale - aspect;
  camera.cx -= shift_x * camera.fx;
  camera.cy -= shift_y * camera.fy;
  return camera;
}

inline Json EstimatedCameraToJson(const client::Sensors& sensors) {
  const client::Camera camera = EstimatedIntrinsics(sensors);
  const client::SelfCalibration c = sensors.self_calibration.value_or(client::SelfCalibration());
  const client::DepthNoise noise = sensors.noise.value_or(client::DepthNoise());
  return {{"fx", camera.fx},
          {"fy", camera.fy},
          {"cx", camera.cx},
          {"cy", camera.cy},
          {"depth_readout_s", c.depth_readout_s},
          {"color_readout_s", c.color_readout_s},
          {"color_delay_s", c.color_delay_s},
          {"noise", {{"floor_m", noise.floor_m}, {"growth_per_m", noise.growth_per_m}}}};
}

}  // namespace voxhub
