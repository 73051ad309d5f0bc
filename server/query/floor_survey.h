// These functions find the floor of a map from its surfels and from the tracks of its cameras.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "server/map/map.h"

namespace voxhub {

// A surfel whose unit normal has this much along z may be floor. It allows for a ramp and noise.
inline constexpr double kMinFloorNormalZ = 0.85;

// Returns `map_T_level` if the component's floor is tilted. It is the least turn about the origin.
absl::StatusOr<std::optional<Eigen::Isometry3d>> FindLevelFrame(const Map& map,
                                                                TrajectoryId component);

// Returns the points of the floor under the keyframes in and around a region. Each robot's camera
// is taken to keep its usual height. There are none if no robot has seen a floor.
absl::StatusOr<std::vector<Eigen::Vector3d>> FindFloorTrack(const Map& map, const Region& region,
                                                            const Eigen::Isometry3d& map_T_level);

}  // namespace voxhub
