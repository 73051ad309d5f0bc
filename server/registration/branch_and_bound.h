// This is the correlative scan matcher of Hess et al., "Real-Time Loop Closure in 2D LIDAR SLAM".
#pragma once

#include <Eigen/Core>
#include <span>
#include <vector>

namespace voxhub {

// It holds the poses within so far of a heading, and of a position along each axis.
struct SearchWindow {
  Eigen::Vector2f position = Eigen::Vector2f::Zero();
  float heading_rad = 0;
  float reach_m = 0;
  float reach_rad = 0;
};

struct PlanarMatch {
  Eigen::Vector2f position;
  float heading_rad = 0;
  float score = 0;  // This is about the share of the scan's points that lie on the map's.
};

// Returns the pose at which a scan fits a map best, if it reaches `min_score`. Up to five distinct
// poses that fit nearly as well follow it.
std::vector<PlanarMatch> BranchAndBound(std::span<const Eigen::Vector2f> map,
                                        std::span<const Eigen::Vector2f> scan, float cell_m,
                                        const SearchWindow& window, float min_score);

}  // namespace voxhub
