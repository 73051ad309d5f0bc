#pragma once

#include <vector>

#include "gpu/low_res_frame.h"

namespace voxhub {

// These are a low-resolution frame's pixels, cut into small pieces of one surface each.
struct Clusters {
  static Clusters Of(const gpu::LowResFrame& low_res);

  // Two clusters that touch in space, along so many cells.
  struct Border {
    int a = 0;
    int b = 0;
    float length = 0;
  };

  int count = 0;
  std::vector<int> of_cell;  // -1 for one with no reading.
  std::vector<Border> borders;
};

// What pulls the score of a cluster: the sum of weight * (score - target)^2.
struct UnaryCost {
  void Add(float more_weight, float target) {
    weight += more_weight;
    weighted_target += more_weight * target;
  }
  float Target() const { return weighted_target / weight; }

  float weight = 0;
  float weighted_target = 0;
};

// The scores that minimize the pulls, plus length * (a - b)^2 for each border. Each pull must have
// some weight.
std::vector<float> SolveScores(const Clusters& clusters, const std::vector<UnaryCost>& costs);

}  // namespace voxhub
