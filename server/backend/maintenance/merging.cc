#include "server/backend/maintenance/merging.h"

#include <algorithm>
#include <utility>

#include "proto/status/macros.h"
#include "server/backend/maintenance/submap_deformation.h"
#include "server/backend/maintenance/uncovered_share.h"
#include "server/geometry/eigendecomposition.h"
#include "server/sensors/frame.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// A keyframe is kept if no older one has a view within this gap, which would have seen the same
// from as near...
constexpr double kMaxRedundantGapM = 1;
// ...or if more than this share of its depth is not in the map.
constexpr double kMaxUncoveredShare = 0.03;
// What a host's camera saw must stay inside its grid.
constexpr double kMaxTargetReachVoxels = 800;

// Loops that fix all directions tie the keyframes to other submaps, or the robot gave their poses.
bool IsAligned(const Survey& survey, const std::vector<KeyframeEntry>& keyframes) {
  constexpr size_t kMinLoops = 3;
  constexpr double kMaxSigma = 0.05;
  std::set<NodeId> nodes;
  for (const KeyframeEntry& entry : keyframes) nodes.insert(NodeId::Of(entry.pose.frame));
  size_t ties = 0;
  for (const auto& [id, constraint] : survey.graph.constraints()) {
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
};

class Merger {
 public:
  Merger(Survey& survey, SubmapId submap, std::vector<KeyframeEntry> keyframes)
      : survey_(survey),
        submap_(submap),
        keyframes_(std::move(keyframes)),
        targets_(survey.map.SubmapPoses(
            {Grown(survey.map.FindSubmap(submap).value().extent.known, ReachM()),
             keyframes_.front().pose.frame.trajectory})) {
    std::erase_if(targets_, [&](const auto& target) {
      return target.first >= submap || !survey.finished.contains(target.first);
    });
  }

  // Returns whether to merge.
  absl::StatusOr<bool> Judge() {
    std::vector<std::vector<KeyframeDatabase::Neighbour>> neighbours;
    size_t near_count = 0;
    for (const KeyframeEntry& entry : keyframes_) {
      const Isometry3d& pose = survey_.graph.PoseOf(entry.pose.frame);
      const auto& around =
          neighbours.emplace_back(survey_.database.Around(pose, targets_, INFINITY));
      const auto target = std::ranges::find_if(around, [&](const KeyframeDatabase::Neighbour& n) {
        return (targets_[n.entry.pose.submap].translation() - pose.translation()).norm() < ReachM();
      });
      if (target == around.end()) return false;
      placements_.push_back(
          {entry, target->entry.pose.submap, target->distance_m < kMaxRedundantGapM});
      near_count += placements_.back().redundant ? 1 : 0;
    }
    if (2 * near_count <= placements_.size()) return false;

    RETURN_IF_ERROR(survey_.map.writer().Flush());
    for (size_t i = 0; i < placements_.size(); ++i) {
      if (!placements_[i].redundant) continue;
      ASSIGN_OR_RETURN(const double uncovered,
                       UncoveredShareOf(placements_[i].entry.pose.frame, neighbours[i]));
      placements_[i].redundant = uncovered <= kMaxUncoveredShare;
    }
    return 2 * std::ranges::count(placements_, true, &Placement::redundant) >
           std::ssize(placements_);
  }

  absl::Status Merge() {
    MapUpdate merged{.changes = {.removed_submaps = {submap_}}};
    ASSIGN_OR_RETURN(merged.changes.poses, survey_.map.store().ReadSubmapPoses(submap_));
    const SubmapDeformation field(keyframes_, survey_.graph);
    for (PoseRecord& pose : merged.changes.poses) pose = InTarget(pose, field);
    std::map<SubmapId, Submap> grown;
    for (const auto& [entry, target, redundant] : placements_) {
      if (redundant) continue;
      const auto [grids, is_new] = grown.try_emplace(target);
      if (is_new) {
        ASSIGN_OR_RETURN(const PlacedSubmap old, Load(target));
        grids->second.CatchUp(survey_.loader.device(), *old.grids);
      }
      RETURN_IF_ERROR(survey_.Stage(entry.pose.frame));
      survey_.loader.Integrate(InTarget(entry.pose, field).submap_T_camera, grids->second);
    }

    // Nothing can fail from here on.
    for (auto& [target, grids] : grown)
      merged.new_grids.push_back(survey_.map.AsFinished(target, std::move(grids)));
    std::map<NodeId, NodeId> successors = {
        {NodeId::Of(submap_), NodeId::Of(placements_.front().target)}};
    for (const auto& [entry, target, redundant] : placements_) {
      if (!redundant) {
        survey_.database.Put(InTarget(entry.pose, field));
        continue;
      }
      successors[NodeId::Of(entry.pose.frame)] = NodeId::Of(target);
      survey_.database.Remove(entry.pose.frame);
      merged.changes.removed_keyframes.push_back(entry.pose.frame);
    }
    survey_.graph.Reparent(successors);
    survey_.finished.erase(submap_);
    survey_.Publish(std::move(merged));
    return absl::OkStatus();
  }

 private:
  double ReachM() const { return kMaxTargetReachVoxels * survey_.map.voxel_size_m(); }

  absl::StatusOr<PlacedSubmap> Load(SubmapId id) const {
    return survey_.map.LoadSubmap(survey_.loader.device(), id);
  }

  absl::StatusOr<double> UncoveredShareOf(FrameId keyframe,
                                          const std::vector<KeyframeDatabase::Neighbour>& around) {
    constexpr size_t kMaxReferences = 4;
    std::vector<PlacedSubmap> references;
    for (size_t i = 0; i < std::min(around.size(), kMaxReferences); ++i) {
      ASSIGN_OR_RETURN(references.emplace_back(), Load(around[i].entry.pose.submap));
    }
    ASSIGN_OR_RETURN(const KeyframeRecord record, survey_.map.store().ReadKeyframe(keyframe));
    const Sensors sensors = survey_.map.SensorsOf(keyframe.trajectory);
    const Eigen::Isometry3d map_T_first = survey_.graph.PoseOf(keyframe);
    const auto uncovered_of = [&](auto kept, const Sensors& own,
                                  const Isometry3d& map_T_camera) -> absl::StatusOr<double> {
      kept.color = {};
      ASSIGN_OR_RETURN(const FrameImages images, DecodeKept(kept, own));
      return UncoveredShare(survey_.loader.device(), images.depth_m, own, map_T_camera, references);
    };
    ASSIGN_OR_RETURN(double most, uncovered_of(record, sensors, map_T_first));
    for (const SecondaryImages& shot : record.others) {
      ASSIGN_OR_RETURN(const double uncovered, uncovered_of(shot, sensors.CameraAt(shot.camera),
                                                            map_T_first * shot.first_T_camera));
      most = std::max(most, uncovered);
    }
    return most;
  }

  // In the host of the keyframe with the nearest view.
  PoseRecord InTarget(PoseRecord pose, const SubmapDeformation& field) {
    const Placement& nearest =
        *std::ranges::min_element(placements_, {}, [&pose](const Placement& placement) {
          return placement.entry.pose.frame == pose.frame
                     ? -1
                     : PoseDistanceM(placement.entry.pose.submap_T_camera, pose.submap_T_camera);
        });
    pose.submap_T_camera = targets_[nearest.target].inverse() * field.MapFromCamera(pose);
    pose.submap = nearest.target;
    return pose;
  }

  Survey& survey_;
  const SubmapId submap_;
  const std::vector<KeyframeEntry> keyframes_;
  std::map<SubmapId, Isometry3d> targets_;
  std::vector<Placement> placements_;
};

}  // namespace

absl::StatusOr<bool> MergeIfRedundant(Survey& survey, SubmapId submap) {
  std::vector<KeyframeEntry> keyframes = survey.database.KeyframesIn(submap);
  if (keyframes.empty() || !IsAligned(survey, keyframes)) return false;
  Merger merger(survey, submap, std::move(keyframes));
  ASSIGN_OR_RETURN(const bool redundant, merger.Judge());
  if (redundant) RETURN_IF_ERROR(merger.Merge());
  return redundant;
}

}  // namespace voxhub
