#pragma once

#include <Eigen/Geometry>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>
#include "absl/time/time.h"
#include "server/query/loop_constraints.h"
#include "server/query/tile_plan.h"

namespace voxhub {

// See voxhub.v1.SceneUpdate.
struct SceneUpdate {
  struct Submap {
    SubmapId id{};
    Eigen::Isometry3d map_T_submap;
    Eigen::AlignedBox3d bounds;
    std::optional<std::vector<PoseRecord>> keyframes;
  };
  struct Tile {
    SceneTileId id;
    int detail = 0;
    std::shared_ptr<const std::string> packed;
  };

  TrajectoryId component{};
  Eigen::AlignedBox3d bounds;
  std::vector<SubmapId> removed_submaps;
  std::vector<SceneTileId> removed_tiles;
  std::vector<Submap> submaps;
  std::vector<Tile> tiles;
  std::optional<std::vector<LoopEnds>> loops;
  size_t missing_base_count = 0;
  bool more = false;
};

// Keeps one viewer's picture of a map up to date. It does nothing between two calls and queues
// nothing, so a slow viewer gets fewer updates, and each is of the map as it is then.
class SceneStreamer {
 public:
  SceneStreamer(std::shared_ptr<Map> map, TrajectoryId component);

  absl::StatusOr<SceneUpdate> Next(const ViewRequest& request);

 private:
  // The streamer knows this of a submap.
  struct Known {
    uint32_t generation = 0;
    std::optional<uint64_t> version;  // This is the version of the summary.
    LodSummary summary;
    // Where it lay when the viewer last moved. Tiles are chosen by this, so a loop closure changes
    // none.
    Eigen::Isometry3d planned_at;
    // As the viewer has them.
    std::optional<Eigen::Isometry3d> map_T_submap;
    std::optional<size_t> keyframe_count;
    bool changed = false;
    // Its tiles are fused once its neighbours have had this signature for a while.
    uint64_t signature = 0;
    absl::Time settled = absl::InfinitePast();
  };
  struct Held {
    int detail = 0;
    uint64_t version = 0;
    size_t bytes = 0;
    uint64_t turn = 0;       // In which it was sent.
    uint64_t signature = 0;  // It is 0 unless the tile is fused.
  };
  struct Job {
    SceneTileId id;
    int detail = 0;
    double rank = 0;
    uint64_t signature = 0;
  };
  // A fused base takes many updates to make, and these are its cubes so far.
  struct PartialBase {
    SubmapId submap{};
    uint64_t signature = 0;
    std::vector<std::shared_ptr<const std::string>> cubes;
  };
  using Makers = std::map<SubmapId, SceneTiles>;

  void DropReplaced(const std::vector<SubmapRef>& submaps, const std::set<SubmapId>& frozen,
                    SceneUpdate& update);
  absl::Status Refresh(const SubmapRef& submap, bool viewer_moved, SceneTiles& maker);
  std::map<SceneTileId, PlannedTile> Plan(const ViewRequest& request, SceneUpdate& update);
  // Returns the signature that a tile should have, or none while its submap has not settled.
  std::optional<uint64_t> SignatureOf(const SubmapRef& submap, const SceneTileId& id, int detail,
                                      TrajectoryId component);
  // Returns null if the time is up before it is made.
  absl::StatusOr<std::shared_ptr<const std::string>> Make(const Job& job, SceneTiles& maker,
                                                          absl::Time deadline);
  // The first of the jobs, and more until a message is full or the time is up. It leaves the others
  // in the list.
  absl::Status Send(std::vector<Job>& jobs, size_t budget_bytes, absl::Time deadline,
                    Makers& makers, SceneUpdate& update);
  absl::Status Describe(const SubmapRef& submap, SceneUpdate& update);
  absl::Status AddLoops(bool wanted, SceneUpdate& update);

  const std::shared_ptr<Map> map_;
  const TrajectoryId component_;
  const std::unique_ptr<gpu::Device> device_;
  gpu::Mesher mesher_;
  std::optional<Eigen::Vector3d> eye_;
  uint64_t turn_ = 0;
  std::map<SubmapId, Known> known_;
  std::map<SceneTileId, Held> held_;
  std::map<SubmapId, TileFusion> fusions_;  // They last for one update.
  PartialBase partial_base_;
  std::optional<std::vector<LoopEnds>> loops_;
  absl::Time next_loops_ = absl::InfinitePast();
};

}  // namespace voxhub
