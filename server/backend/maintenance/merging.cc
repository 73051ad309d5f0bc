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
constexpr double kMaxRedundantNovelty = 0.03;
// What a host's camera saw must stay inside its grid.
constexpr double kMaxHostReachVoxels = 800;

// Loops that fix all directions tie the keyframes to other submaps, or the robot gave their poses.
bool IsAligned(const Survey& survey, const std::vector<Place>& keyframes) {
  constexpr size_t kMinLoops = 3;
  constexpr double kMaxSigma = 0.05;
  std::set<NodeId> nodes;
  for (const Place& place : keyframes) nodes.insert(NodeId::Of(place.pose.frame));
  size_t ties = 0;
  for (const auto& [id, link] : survey.graph.links()) {
    if ((id.kind != LinkKind::kLoop && id.kind != LinkKind::kGiven) || !link.in_force() ||
        nodes.contains(id.from) == nodes.contains(id.to))
      continue;
    ties += SpectrumOf(link.information).values[0] > 1 / (kMaxSigma * kMaxSigma) ? 1 : 0;
  }
  return ties >= std::min(kMinLoops, keyframes.size());
}

struct Fate {
  Place place;
  SubmapId host{};
  bool redundant = false;
};

class Merger {
 public:
  Merger(Survey& survey, SubmapId submap, std::vector<Place> keyframes)
      : survey_(survey),
        submap_(submap),
        keyframes_(std::move(keyframes)),
        hosts_(survey.map.SubmapPoses(
            {Grown(survey.map.FindSubmap(submap).value().extent.known, ReachM()),
             keyframes_.front().pose.frame.trajectory})) {
    std::erase_if(hosts_, [&](const auto& host) {
      return host.first >= submap || !survey.finished.contains(host.first);
    });
  }

  // Returns whether to merge.
  absl::StatusOr<bool> Judge() {
    std::vector<std::vector<Atlas::Neighbour>> neighbours;
    size_t near_count = 0;
    for (const Place& place : keyframes_) {
      const Isometry3d& pose = survey_.graph.PoseOf(place.pose.frame);
      const auto& around = neighbours.emplace_back(survey_.atlas.Around(pose, hosts_, INFINITY));
      const auto host = std::ranges::find_if(around, [&](const Atlas::Neighbour& n) {
        return (hosts_[n.place.pose.submap].translation() - pose.translation()).norm() < ReachM();
      });
      if (host == around.end()) return false;
      fates_.push_back({place, host->place.pose.submap, host->gap_m < kMaxRedundantGapM});
      near_count += fates_.back().redundant ? 1 : 0;
    }
    if (2 * near_count <= fates_.size()) return false;

    RETURN_IF_ERROR(survey_.map.writer().Flush());
    for (size_t i = 0; i < fates_.size(); ++i) {
      if (!fates_[i].redundant) continue;
      ASSIGN_OR_RETURN(const double novelty, NoveltyOf(fates_[i].place.pose.frame, neighbours[i]));
      fates_[i].redundant = novelty <= kMaxRedundantNovelty;
    }
    return 2 * std::ranges::count(fates_, true, &Fate::redundant) > std::ssize(fates_);
  }

  absl::Status Merge() {
    Rearrangement merged{.changes = {.removed_submaps = {submap_}}};
    ASSIGN_OR_RETURN(merged.changes.poses, survey_.map.store().ReadSubmapPoses(submap_));
    const PoseField field(keyframes_, survey_.graph);
    for (PoseRecord& pose : merged.changes.poses) pose = Hosted(pose, field);
    std::map<SubmapId, Submap> grown;
    for (const auto& [place, host, redundant] : fates_) {
      if (redundant) continue;
      const auto [grids, is_new] = grown.try_emplace(host);
      if (is_new) {
        ASSIGN_OR_RETURN(const PlacedSubmap old, Load(host));
        grids->second.CatchUp(survey_.stage.device(), *old.grids);
      }
      RETURN_IF_ERROR(survey_.Stage(place.pose.frame));
      survey_.stage.Fuse(Hosted(place.pose, field).submap_T_camera, grids->second);
    }

    // Nothing can fail from here on.
    for (auto& [host, grids] : grown)
      merged.new_grids.push_back(survey_.map.AsFinished(host, std::move(grids)));
    std::map<NodeId, NodeId> heirs = {{NodeId::Of(submap_), NodeId::Of(fates_.front().host)}};
    for (const auto& [place, host, redundant] : fates_) {
      if (!redundant) {
        survey_.atlas.Put(Hosted(place.pose, field));
        continue;
      }
      heirs[NodeId::Of(place.pose.frame)] = NodeId::Of(host);
      survey_.atlas.Remove(place.pose.frame);
      merged.changes.removed_keyframes.push_back(place.pose.frame);
    }
    survey_.graph.Bequeath(heirs);
    survey_.finished.erase(submap_);
    survey_.Publish(std::move(merged));
    return absl::OkStatus();
  }

 private:
  double ReachM() const { return kMaxHostReachVoxels * survey_.map.voxel_size_m(); }

  absl::StatusOr<PlacedSubmap> Load(SubmapId id) const {
    return survey_.map.LoadSubmap(survey_.stage.device(), id);
  }

  absl::StatusOr<double> NoveltyOf(FrameId keyframe, const std::vector<Atlas::Neighbour>& around) {
    constexpr size_t kMaxWitnesses = 4;
    std::vector<PlacedSubmap> witnesses;
    for (size_t i = 0; i < std::min(around.size(), kMaxWitnesses); ++i) {
      ASSIGN_OR_RETURN(witnesses.emplace_back(), Load(around[i].place.pose.submap));
    }
    ASSIGN_OR_RETURN(const KeyframeRecord record, survey_.map.store().ReadKeyframe(keyframe));
    const Sensors sensors = survey_.map.SensorsOf(keyframe.trajectory);
    const Eigen::Isometry3d map_T_first = survey_.graph.PoseOf(keyframe);
    const auto novelty_of = [&](auto kept, const Sensors& own,
                                const Isometry3d& map_T_camera) -> absl::StatusOr<double> {
      kept.color = {};
      ASSIGN_OR_RETURN(const FrameImages images, DecodeKept(kept, own));
      return Novelty(survey_.stage.device(), images.depth_m, own, map_T_camera, witnesses);
    };
    ASSIGN_OR_RETURN(double most, novelty_of(record, sensors, map_T_first));
    for (const ShotRecord& shot : record.others) {
      ASSIGN_OR_RETURN(const double novelty, novelty_of(shot, sensors.CameraAt(shot.camera),
                                                        map_T_first * shot.first_T_camera));
      most = std::max(most, novelty);
    }
    return most;
  }

  // In the host of the keyframe with the nearest view.
  PoseRecord Hosted(PoseRecord pose, const PoseField& field) {
    const Fate& nearest = *std::ranges::min_element(fates_, {}, [&pose](const Fate& fate) {
      return fate.place.pose.frame == pose.frame
                 ? -1
                 : ViewGapM(fate.place.pose.submap_T_camera, pose.submap_T_camera);
    });
    pose.submap_T_camera = hosts_[nearest.host].inverse() * field.MapFromCamera(pose);
    pose.submap = nearest.host;
    return pose;
  }

  Survey& survey_;
  const SubmapId submap_;
  const std::vector<Place> keyframes_;
  std::map<SubmapId, Isometry3d> hosts_;
  std::vector<Fate> fates_;
};

}  // namespace

absl::StatusOr<bool> MergeIfRedundant(Survey& survey, SubmapId submap) {
  std::vector<Place> keyframes = survey.atlas.PlacesIn(submap);
  if (keyframes.empty() || !IsAligned(survey, keyframes)) return false;
  Merger merger(survey, submap, std::move(keyframes));
  ASSIGN_OR_RETURN(const bool redundant, merger.Judge());
  if (redundant) RETURN_IF_ERROR(merger.Merge());
  return redundant;
}

}  // namespace voxhub
