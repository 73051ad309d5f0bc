#pragma once

#include <Eigen/Geometry>
#include <span>
#include <vector>

#include "server/features/features.h"

namespace voxhub {

struct PosedFeatures {
  Eigen::Isometry3d map_T_camera;
  const Features* features = nullptr;
};

// One point of the scene, as several keyframes saw it.
struct Landmark {
  struct Observation {
    int keyframe = 0;
    const Feature* feature = nullptr;
  };
  std::vector<Observation> observations;
};

// For keyframes of one component, whose poses are nearly right. The landmarks have about
// `max_observations` at most.
std::vector<Landmark> FindLandmarks(std::span<const PosedFeatures> keyframes,
                                    size_t max_observations);

}  // namespace voxhub
