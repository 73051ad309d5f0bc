// People, and the things that they move about.
#pragma once

#include <Eigen/Geometry>

#include "tools/simulator/scene.h"

namespace voxhub::sim {

// A person at the origin who faces along x, and has walked so far. `seated` runs from 0 to 1. Each
// `person` has their own clothes.
Scene Figure(int person, double walked_m, double seated = 0);

// Walks to and fro between two points of the floor, and starts `head_start_m` along the way.
struct Walker {
  void AddTo(Scene& scene, double time_s) const;

  int person = 0;
  Eigen::Vector2d from;
  Eigen::Vector2d to;
  double speed = 1;
  double head_start_m = 0;
};

// At the origin, with its back towards -x.
Scene Chair();

}  // namespace voxhub::sim
