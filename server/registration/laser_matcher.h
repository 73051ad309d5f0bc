#pragma once

#include "server/registration/scan_matcher.h"

namespace voxhub {

// This is a laser's grid, and its place in some frame.
struct PlacedLaserGrid {
  const LaserGrid* grid = nullptr;
  Eigen::Isometry3d frame_T_plane;
};

// Returns the grids in a laser's own plane, or else those a little above or below it.
std::vector<PlacedLaserGrid> GridsFor(std::span<const PlacedScanLayer> layers,
                                      const Eigen::Isometry3d& frame_T_scanner);

// It matches each point with the line of the nearest occupied cell. See ScanMatcher::For.
std::unique_ptr<ScanMatcher> MakeLaserMatcher(std::span<const PlacedScanLayer> layers,
                                              const Eigen::Isometry3d& frame_T_scanner);

}  // namespace voxhub
