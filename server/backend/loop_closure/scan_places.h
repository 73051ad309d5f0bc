// These find the first scan of a keyframe in the scan layers of a map.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/loop_closure/place_search.h"

namespace voxhub {

// Most points are on walls and floors, which fit in any corridor. So where nothing else says that
// the robot is near, the few others must fit too.
inline constexpr double kMinUnaidedInlierRatio = 0.96;

// Registers the scan from a place. It returns nothing if the layers have no such scans.
std::optional<PlaceFit> FitScan(const KeyframeLoader::LoadedScan& loaded,
                                std::span<const PlacedScanLayer> layers, const Place& start);

// Returns the places that fit best within so far of one, each to a cell of the search.
std::vector<Place> SearchScanNear(const KeyframeLoader::LoadedScan& loaded,
                                  std::span<const PlacedScanLayer> layers, const Place& place,
                                  double reach_m, double reach_rad);
// This does so in a whole component.
std::vector<Place> SearchScanAnywhere(const Map& map, const KeyframeDatabase& database,
                                      gpu::Device& device, const KeyframeLoader::LoadedScan& loaded,
                                      TrajectoryId component);

// Returns a pending loop for each submap around the query's guesses in which the scan fits.
std::vector<ConstraintRecord> DetectScanLoops(const Map& map, const KeyframeDatabase& database,
                                              gpu::Device& device,
                                              const KeyframeLoader::LoadedScan& loaded,
                                              const LoopQuery& query);

}  // namespace voxhub
