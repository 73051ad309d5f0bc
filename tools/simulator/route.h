#pragma once

#include <Eigen/Geometry>
#include <vector>

namespace voxhub::sim {

// A way over the floor, through right-angled corners that it rounds. It weaves from side to side.
class Route {
 public:
  explicit Route(std::vector<Eigen::Vector2d> corners) : corners_(std::move(corners)) {}

  Eigen::Isometry3d BaseAt(double way_m) const;

 private:
  Eigen::Vector2d MiddleAt(double way_m) const;

  std::vector<Eigen::Vector2d> corners_;
};

}  // namespace voxhub::sim
