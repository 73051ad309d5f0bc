#include "server/backend/maintenance/updating.h"

#include <algorithm>
#include <map>

#include "server/backend/loop_closure/loop_candidates.h"
#include "server/backend/maintenance/spare_keyframes.h"
#include "server/backend/pose_graph/constraint_noise.h"
#include "server/backend/site_landmarks.h"
#include "server/geometry/eigendecomposition.h"
#include "server/map/cutting.h"
#include "server/map/floaters.h"
#include "server/map/layers/frustum.h"
#include "server/sensors/reference_view.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

class UpdatePlanner {
 public:
  UpdatePlanner(const GraphView& view, Map& map, KeyframeLoader& loader, KeyframeMasker& masker,
                const BackendOptions& options)
      : view_(view), map_(map), loader_(loader), masker_(masker), options_(options) {}

  // It comes before any view is added, so that none takes the others' readings away.
  absl::Status MakeRoom(std::span<const ChangedView> views) {
    std::map<SubmapId, std::vector<Eigen::Vector3d>> new_points;
    for (const ChangedView& changed : views) {
      const std::optional<PoseRecord> pose = Place(changed);
      if (!pose || !changed.has_new_shape) continue;
      const Isometry3d map_T_camera = view_.graph.PoseOf(pose->submap) * pose->submap_T_camera;
      for (const Eigen::Vector3d& point : changed.new_points) {
        const Region region = Region::Around(map_T_camera * point, 0, changed.reference.trajectory);
        for (const auto& [submap, map_T_submap] : map_.SubmapPoses(region)) {
          if (view_.finished.contains(submap))
            new_points[submap].push_back(map_T_submap.inverse() * map_T_camera * point);
        }
      }
    }
    for (const auto& [submap, points] : new_points) {
      ASSIGN_OR_RETURN(const PlacedSubmap old, map_.LoadSubmap(loader_.device(), submap));
      if (std::optional<Submap> grids = MakeRoomFor(loader_.device(), *old.grids, points))
        grids_[submap] = *std::move(grids);
    }
    return absl::OkStatus();
  }

  absl::Status Add(const ChangedView& changed) {
    const std::optional<PoseRecord> placed = Place(changed);
    if (!placed) return absl::OkStatus();
    PoseRecord pose = *placed;
    const Isometry3d map_T_camera = view_.graph.PoseOf(pose.submap) * pose.submap_T_camera;
    ASSIGN_OR_RETURN(const Features features,
                     LoadAndDescribe(loader_, changed.images, pose.motion,
                                     map_.SensorsOf(pose.frame.trajectory)));
    const std::vector<SubmapRef> around = map_.FindSubmaps(
        {FrustumBounds(loader_.DownloadLowRes().camera, map_T_camera, options_.clearing_range_m),
         changed.reference.trajectory});
    CullSuperseded(around, map_T_camera, features, pose.frame.trajectory);
    if (changed.has_new_shape) {
      ChooseSubmap(map_T_camera, pose);
      RETURN_IF_ERROR(Reshape(around, map_T_camera, pose));
    }
    edit_.update.changes.poses.push_back(pose);
    edit_.update.changes.keyframes.push_back(changed.images);
    edit_.new_keyframes.push_back(pose);
    edit_.features[pose.frame] = features;
    return absl::OkStatus();
  }

  absl::StatusOr<MapEdit> Finish() && {
    RETURN_IF_ERROR(KeepSpares(map_, culled_, edit_.update.changes));
    for (auto& [id, grids] : grids_) {
      if (cleared_.contains(id)) RemoveFloaters(loader_.device(), decay_, grids);
      edit_.update.new_grids.push_back(map_.AsFinished(id, std::move(grids)));
    }
    return std::move(edit_);
  }

 private:
  // Returns the view's pose in the submap of its reference, unless that has gone meanwhile.
  std::optional<PoseRecord> Place(const ChangedView& changed) const {
    const std::optional<KeyframeEntry> reference = view_.database.Find(changed.reference);
    if (!reference || !view_.finished.contains(reference->pose.submap) ||
        site_->Excludes(changed.reference.trajectory))
      return std::nullopt;
    PoseRecord pose = changed.pose;
    pose.submap = reference->pose.submap;
    pose.submap_T_camera = Normalized(reference->pose.submap_T_camera * changed.reference_T_camera);
    return pose;
  }

  // Beyond the reach of its submap, a keyframe goes to a new one.
  void ChooseSubmap(const Isometry3d& map_T_camera, PoseRecord& pose) {
    constexpr double kReachVoxels = 300;
    const auto reaches = [&](const Isometry3d& map_T_submap) {
      return (map_T_submap.translation() - map_T_camera.translation()).norm() <
             kReachVoxels * map_.voxel_size_m();
    };
    const Isometry3d& map_T_old = view_.graph.PoseOf(pose.submap);
    if (reaches(map_T_old) || HasKeyframeNear(pose)) return;
    std::vector<SubmapRecord>& added = edit_.update.submaps;
    if (added.empty() || !reaches(added.back().map_T_submap)) {
      added.push_back({map_.ReserveSubmapId(), pose.frame.trajectory,
                       LatticePoseNear(map_T_camera.translation(), map_.voxel_size_m())});
      grids_[added.back().id];
      edit_.constraints.push_back(
          {{ConstraintKind::kSubmapOrigin, NodeId::Of(pose.submap), NodeId::Of(added.back().id)},
           map_T_old.inverse() * added.back().map_T_submap,
           Inverted(graph::DeformationCovariance())});
    }
    pose.submap = added.back().id;
    pose.submap_T_camera = added.back().map_T_submap.inverse() * map_T_camera;
  }

  // A submap with fine voxels may have been mapped from farther out than an update would add to it.
  bool HasKeyframeNear(const PoseRecord& pose) const {
    constexpr double kNearM = 1;
    return std::ranges::any_of(view_.database.KeyframesIn(pose.submap), [&](const auto& entry) {
      return !site_->updates.contains(entry.pose.frame.trajectory) &&
             (entry.pose.submap_T_camera.translation() - pose.submap_T_camera.translation())
                     .norm() < kNearM;
    });
  }

  absl::StatusOr<Submap*> GridsOf(SubmapId submap) {
    if (!grids_.contains(submap)) {
      ASSIGN_OR_RETURN(const PlacedSubmap old, map_.LoadSubmap(loader_.device(), submap));
      grids_[submap].CatchUp(loader_.device(), *old.grids);
    }
    return &grids_[submap];
  }

  // The keyframe must be loaded, and may not stay so.
  absl::Status Reshape(const std::vector<SubmapRef>& around, const Isometry3d& map_T_camera,
                       const PoseRecord& pose) {
    // Less is the noise along the edges of things.
    constexpr double kMinAreaM2 = 0.01;
    gpu::Device& device = loader_.device();
    gpu::FreeRangeImage free_range = FreeRangeOf(loader_.DownloadLowRes());
    for (float& z : free_range.range_m.pixels)
      z = std::min(z, static_cast<float>(options_.clearing_range_m));
    decay_.SetFreeRange(device, free_range);
    std::map<SubmapId, Isometry3d> outdated;
    for (const SubmapRef& submap : around) {
      if (!options_.clearing || !view_.finished.contains(submap.id)) continue;
      const Isometry3d submap_T_camera = view_.graph.PoseOf(submap.id).inverse() * map_T_camera;
      ASSIGN_OR_RETURN(const PlacedSubmap old, submap.Load(device));
      const Submap& now = grids_.contains(submap.id) ? grids_[submap.id] : *old.grids;
      const auto is_seen_through = [&](const gpu::TsdfVolume& level) {
        decay_.Find(device, submap_T_camera, level);
        return decay_.FoundAreaM2(device) > kMinAreaM2;
      };
      if (std::ranges::none_of(now.levels, is_seen_through)) continue;
      ASSIGN_OR_RETURN(Submap * grids, GridsOf(submap.id));
      grids->Decay(device, decay_, submap_T_camera, 0);
      cleared_.insert(submap.id);
      outdated[submap.id] = submap_T_camera;
    }
    ASSIGN_OR_RETURN(Submap * grids, GridsOf(pose.submap));
    loader_.Integrate(pose.submap_T_camera, *grids);
    for (const auto& [submap, submap_T_camera] : outdated) {
      for (const KeyframeEntry& entry : view_.database.KeyframesIn(submap))
        RETURN_IF_ERROR(masker_.Mask(map_, loader_, entry, free_range, submap_T_camera,
                                     pose.frame.trajectory, edit_.update.changes));
    }
    return absl::OkStatus();
  }

  // Of the keyframes that updates have stored for this view, one that looks the same goes. If none
  // does, all stay until they are too many, so that each light keeps its own.
  void CullSuperseded(const std::vector<SubmapRef>& around, const Isometry3d& map_T_camera,
                      const Features& features, TrajectoryId own) {
    constexpr double kSameViewM = 0.45;
    constexpr size_t kMaxOfOneView = 3;
    std::vector<PoseRecord> rivals;
    for (const SubmapRef& submap : around) {
      for (const auto& [pose, has_features] : view_.database.KeyframesIn(submap.id)) {
        if (site_->updates.contains(pose.frame.trajectory) &&
            !edit_.successors.contains(NodeId::Of(pose.frame)) &&
            !HoldsLandmark(*site_, pose.frame) &&
            PoseDistanceM(submap.map_T_submap * pose.submap_T_camera, map_T_camera) < kSameViewM)
          rivals.push_back(pose);
      }
    }
    std::ranges::sort(rivals, {}, &PoseRecord::frame);
    auto culled = std::ranges::find_if(rivals, [&](const PoseRecord& rival) {
      return CandidateByFeatures(map_, rival, features, options_).has_value();
    });
    if (culled == rivals.end() && rivals.size() >= kMaxOfOneView) culled = rivals.begin();
    if (culled == rivals.end()) return;
    edit_.update.changes.removed_keyframes.push_back(culled->frame);
    edit_.successors[NodeId::Of(culled->frame)] = NodeId::Of(culled->submap);
    if (culled->frame.trajectory != own) culled_[culled->frame] = {own};
  }

  const GraphView& view_;
  Map& map_;
  KeyframeLoader& loader_;
  KeyframeMasker& masker_;
  const BackendOptions& options_;
  const std::shared_ptr<const Site> site_ = map_.site();
  gpu::TsdfDecay decay_;
  std::map<SubmapId, Submap> grids_;
  std::set<SubmapId> cleared_;
  std::map<FrameId, std::set<TrajectoryId>> culled_;
  MapEdit edit_;
};

}  // namespace

absl::StatusOr<MapEdit> PlanUpdate(const GraphView& view, Map& map, KeyframeLoader& loader,
                                   KeyframeMasker& masker, const SceneChanged& event) {
  RETURN_IF_ERROR(map.writer().Flush());
  masker.Trim();
  UpdatePlanner planner(view, map, loader, masker, event.options);
  RETURN_IF_ERROR(planner.MakeRoom(event.views));
  for (const ChangedView& changed : event.views) RETURN_IF_ERROR(planner.Add(changed));
  return std::move(planner).Finish();
}

}  // namespace voxhub
