#include "server/backend/maintenance/merging.h"

#include <algorithm>
#include <utility>

#include "proto/status/macros.h"
#include "server/backend/maintenance/rebuilding.h"
#include "server/backend/maintenance/spare_keyframes.h"
#include "server/backend/maintenance/uncovered_share.h"
#include "server/backend/pose_graph/constraint_noise.h"
#include "server/backend/site_landmarks.h"
#include "server/geometry/eigendecomposition.h"
#include "server/map/reintegration.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// A keyframe is kept if no older one has a view within this gap, which would have seen the same
// from as near...
constexpr double kMaxRedundantGapM = 1;
// ...or if more than this share of its depth is not in the map.
constexpr double kMaxUncoveredShare = 0.03;
// Bundle adjustment pairs keyframes that are up to this far apart.
constexpr double kMaxPairM = 2;
// What a host's camera saw must stay inside its grid.
constexpr double kMaxTargetReachVoxels = 800;

// Loops that fix all directions tie the keyframes to other submaps, or the robot gave their poses.
bool IsAligned(const GraphView& view, const std::vector<KeyframeEntry>& keyframes) {
  constexpr size_t kMinLoops = 3;
  constexpr double kMaxSigma = 0.05;
  std::set<NodeId> nodes;
  for (const KeyframeEntry& entry : keyframes) nodes.insert(NodeId::Of(entry.pose.frame));
  size_t ties = 0;
  for (const auto& [id, constraint] : view.graph.constraints()) {
    if ((id.kind != ConstraintKind::kLoop && id.kind != ConstraintKind::kGiven) ||
        !constraint.is_active() || nodes.contains(id.from) == nodes.contains(id.to))
      continue;
    ties += Eigendecompose(constraint.information).values[0] > 1 / (kMaxSigma * kMaxSigma) ? 1 : 0;
  }
  return ties >= std::min(kMinLoops, keyframes.size());
}

struct Placement {
  KeyframeEntry entry;
  SubmapId target{};
  bool redundant = false;
  std::set<TrajectoryId> covering;  // These other streams have what a redundant one saw.
};

class Merger {
 public:
  Merger(const GraphView& view, KeyframeLoader& loader, SubmapId submap,
         std::vector<KeyframeEntry> keyframes)
      : view_(view),
        loader_(loader),
        submap_(submap),
        keyframes_(std::move(keyframes)),
        trajectory_(view.graph.TrajectoryOf(NodeId::Of(submap))) {
    const Eigen::AlignedBox3d around =
        Grown(view.map.FindSubmap(submap).value().bounds.known, ReachM());
    for (const SubmapRef& other : view.map.FindSubmaps({around, trajectory_})) {
      // One that has moved far since the snapshot was in another component then.
      if (other.id < submap && view.finished.contains(other.id) &&
          PoseDistanceM(other.map_T_submap, view.graph.PoseOf(other.id)) < view.map.voxel_size_m())
        targets_[other.id] = view.graph.PoseOf(other.id);
      if (!view.graph.poses().contains(NodeId::Of(other.id))) continue;
      for (const KeyframeEntry& entry : view.database.KeyframesIn(other.id)) {
        (entry.pose.frame.trajectory == trajectory_ ? own_path_ : other_paths_)
            .emplace_back(view.graph.PoseOf(other.id) * entry.pose.submap_T_camera.translation());
      }
    }
  }

  // Returns whether to merge.
  absl::StatusOr<bool> IsRedundant() {
    std::vector<std::vector<KeyframeDatabase::Neighbour>> neighbours;
    size_t near_count = 0;
    for (const KeyframeEntry& entry : keyframes_) {
      const Isometry3d& pose = view_.graph.PoseOf(entry.pose.frame);
      const auto& around = neighbours.emplace_back(view_.database.Around(pose, targets_, INFINITY));
      const auto target = std::ranges::find_if(around, [&](const KeyframeDatabase::Neighbour& n) {
        return (targets_[n.entry.pose.submap].translation() - pose.translation()).norm() < ReachM();
      });
      if (target == around.end()) return false;
      const bool ties_paths =
          target->entry.pose.frame.trajectory != trajectory_ && IsAtFork(pose.translation());
      placements_.push_back({entry, target->entry.pose.submap,
                             target->distance_m < kMaxRedundantGapM && !ties_paths &&
                                 !HoldsLandmark(*view_.map.site(), entry.pose.frame)});
      near_count += placements_.back().redundant ? 1 : 0;
    }
    if (2 * near_count <= placements_.size()) return false;

    RETURN_IF_ERROR(view_.map.writer().Flush());
    for (size_t i = 0; i < placements_.size(); ++i) {
      if (!placements_[i].redundant) continue;
      ASSIGN_OR_RETURN(const double uncovered, UncoveredShareOf(placements_[i], neighbours[i]));
      placements_[i].redundant = uncovered <= kMaxUncoveredShare;
    }
    return 2 * std::ranges::count(placements_, true, &Placement::redundant) >
           std::ssize(placements_);
  }

  absl::StatusOr<MapEdit> Merge() {
    MapEdit edit;
    MapChanges& changes = edit.update.changes;
    ASSIGN_OR_RETURN(changes.poses, DeformedPoses(view_, submap_));
    const bool dissolves = std::ranges::all_of(placements_, [this](const Placement& placement) {
      return view_.graph.TrajectoryOf(NodeId::Of(placement.target)) == trajectory_;
    });
    if (!dissolves) {
      for (Placement& placement : placements_) placement.target = submap_;
    }
    std::map<FrameId, std::set<TrajectoryId>> covered;
    for (PoseRecord& pose : changes.poses) {
      const Placement& nearest = NearestTo(pose);
      pose.submap_T_camera = Normalized(view_.graph.PoseOf(nearest.target).inverse() *
                                        view_.graph.PoseOf(submap_) * pose.submap_T_camera);
      pose.submap = nearest.target;
      if (nearest.entry.pose.frame != pose.frame) {
        // A map that is driven through again and again must not grow.
        changes.removed_sketches.push_back(pose.frame);
      } else if (nearest.redundant) {
        changes.removed_keyframes.push_back(pose.frame);
        if (!nearest.covering.empty()) covered[pose.frame] = nearest.covering;
        edit.successors[NodeId::Of(pose.frame)] = NodeId::Of(pose.submap);
      } else {
        edit.keyframes.push_back(pose);
      }
    }
    RETURN_IF_ERROR(KeepSpares(view_.map, covered, changes));
    RETURN_IF_ERROR(dissolves ? Dissolve(edit) : Thin(edit));
    return edit;
  }

 private:
  // Returns whether the robot comes onto the others' ground near here, or leaves it. Bundle
  // adjustment needs keyframes of both there, or the two maps would hinge on a few loops.
  bool IsAtFork(const Eigen::Vector3d& place) const {
    return std::ranges::any_of(own_path_, [&](const Eigen::Vector3d& own) {
      return (own - place).norm() < 2 * kMaxPairM &&
             std::ranges::none_of(other_paths_, [&own](const Eigen::Vector3d& other) {
               return (other - own).norm() < kMaxPairM;
             });
    });
  }

  absl::Status Dissolve(MapEdit& edit) {
    edit.update.changes.removed_submaps = {submap_};
    edit.successors[NodeId::Of(submap_)] = NodeId::Of(placements_.front().target);
    for (const auto& [id, constraint] : view_.graph.constraints()) {
      if (id.kind == ConstraintKind::kSubmap && id.from == NodeId::Of(submap_))
        edit.removed_constraints.push_back(id);
    }
    std::map<SubmapId, Submap> grown;
    for (const PoseRecord& keyframe : edit.keyframes) {
      const auto [grids, is_new] = grown.try_emplace(keyframe.submap);
      if (is_new) {
        ASSIGN_OR_RETURN(const PlacedSubmap old, Load(keyframe.submap));
        grids->second.CatchUp(loader_.device(), *old.grids);
      }
      RETURN_IF_ERROR(LoadKeyframe(view_.map, keyframe, loader_));
      loader_.Integrate(keyframe.submap_T_camera, grids->second);
      edit.constraints.push_back(
          {{ConstraintKind::kSubmap, NodeId::Of(keyframe.submap), NodeId::Of(keyframe.frame)},
           keyframe.submap_T_camera,
           Inverted(graph::DeformationCovariance())});
    }
    for (auto& [target, grids] : grown)
      edit.update.new_grids.push_back(view_.map.AsFinished(target, std::move(grids)));
    return absl::OkStatus();
  }

  absl::Status Thin(MapEdit& edit) {
    ASSIGN_OR_RETURN(Submap grids, RebuildSubmap(view_.map.store(), {submap_, edit.keyframes},
                                                 view_.map.resources(), loader_));
    edit.update.new_grids.push_back(view_.map.AsFinished(submap_, std::move(grids)));
    return absl::OkStatus();
  }

  double ReachM() const { return kMaxTargetReachVoxels * view_.map.voxel_size_m(); }

  absl::StatusOr<PlacedSubmap> Load(SubmapId id) const {
    return view_.map.LoadSubmap(loader_.device(), id);
  }

  absl::StatusOr<double> UncoveredShareOf(Placement& placement,
                                          const std::vector<KeyframeDatabase::Neighbour>& around) {
    constexpr size_t kMaxReferences = 4;
    const PoseRecord& pose = placement.entry.pose;
    std::vector<PlacedSubmap> references;
    for (size_t i = 0; i < std::min(around.size(), kMaxReferences); ++i) {
      ASSIGN_OR_RETURN(references.emplace_back(), Load(around[i].entry.pose.submap));
      const TrajectoryId owner = view_.graph.TrajectoryOf(NodeId::Of(references.back().id));
      if (owner != trajectory_) placement.covering.insert(owner);
    }
    ASSIGN_OR_RETURN(KeyframeRecord record, view_.map.store().ReadKeyframe(pose.frame));
    record.color = {};
    RETURN_IF_ERROR(
        loader_.Load(record, pose.motion, view_.map.SensorsOf(pose.frame.trajectory)).status());
    const auto uncovered_of = [&](size_t camera, const Isometry3d& first_T_camera) {
      return UncoveredShare(loader_.device(), loader_.DownloadLowRes(camera),
                            view_.graph.PoseOf(pose.frame) * first_T_camera, references);
    };
    double most = uncovered_of(0, Isometry3d::Identity());
    for (const SecondaryImages& secondary : record.others)
      most = std::max(most, uncovered_of(secondary.camera, secondary.first_T_camera));
    return most;
  }

  // A frame goes with the keyframe that has the nearest view.
  const Placement& NearestTo(const PoseRecord& pose) const {
    return *std::ranges::min_element(placements_, {}, [&pose](const Placement& placement) {
      return placement.entry.pose.frame == pose.frame
                 ? -1
                 : PoseDistanceM(placement.entry.pose.submap_T_camera, pose.submap_T_camera);
    });
  }

  const GraphView& view_;
  KeyframeLoader& loader_;
  const SubmapId submap_;
  const std::vector<KeyframeEntry> keyframes_;
  const TrajectoryId trajectory_;
  std::map<SubmapId, Isometry3d> targets_;
  // These are where the keyframes around were taken, by this robot and by others.
  std::vector<Eigen::Vector3d> own_path_;
  std::vector<Eigen::Vector3d> other_paths_;
  std::vector<Placement> placements_;
};

}  // namespace

absl::StatusOr<std::optional<MapEdit>> PlanMerge(const GraphView& view, KeyframeLoader& loader,
                                                 SubmapId submap) {
  std::vector<KeyframeEntry> keyframes = view.database.KeyframesIn(submap);
  if (keyframes.empty() || !IsAligned(view, keyframes)) return std::nullopt;
  Merger merger(view, loader, submap, std::move(keyframes));
  ASSIGN_OR_RETURN(const bool redundant, merger.IsRedundant());
  if (!redundant) return std::nullopt;
  ASSIGN_OR_RETURN(MapEdit merge, merger.Merge());
  return merge;
}

}  // namespace voxhub
