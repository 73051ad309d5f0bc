#pragma once

#include <Eigen/Geometry>
#include <map>
#include <optional>
#include <span>
#include <vector>
#include "server/query/scene_tiles.h"

namespace voxhub {

// What a viewer asks for. See voxhub.v1.WatchSceneRequest.
struct ViewRequest {
  std::optional<Eigen::Vector3d> eye;
  double cell_angle_rad = 0.004;
  size_t budget_bytes = 12'000'000;
  Eigen::AlignedBox3d region = Everywhere();
  bool loops = false;
  bool fused = false;
};

struct Candidate {
  SubmapId id{};
  const LodSummary* summary = nullptr;
  Eigen::Isometry3d map_T_submap;
};

struct PlannedTile {
  int detail = 0;
  // How coarse the submap would look without it, as an angle.
  double urgency = 0;
};

// Gives each submap a base, nearest first, and then spends the rest of the budget wherever the
// surface looks coarsest. `held` has the detail of each tile that the viewer has, which it keeps if
// the choice is close.
std::map<SceneTileId, PlannedTile> PlanTiles(std::span<const Candidate> submaps,
                                             const ViewRequest& request,
                                             const std::map<SceneTileId, int>& held,
                                             double voxel_m);

}  // namespace voxhub
