#include "server/backend/maintenance/rebuilding.h"

#include <algorithm>
#include <utility>

#include "gpu/resampling.h"
#include "proto/status/macros.h"
#include "server/backend/maintenance/submap_deformation.h"
#include "server/geometry/se3.h"
#include "server/map/floaters.h"
#include "server/map/reintegration.h"

namespace voxhub {
namespace {

// The new frame of a submap, and where its poses go.
class Reanchoring {
 public:
  Reanchoring(const GraphView& view, SubmapId submap)
      : submap_(submap),
        keyframes_(view.database.KeyframesIn(submap)),
        deformation_(keyframes_, view.graph),
        map_T_submap_(
            LatticePoseNear(view.graph.PoseOf(submap).translation(), view.map.voxel_size_m())) {}

  const Eigen::Isometry3d& map_T_submap() const { return map_T_submap_; }

  PoseRecord Of(PoseRecord pose) const {
    pose.submap_T_camera = map_T_submap_.inverse() * deformation_.MapFromCamera(pose);
    return pose;
  }

  RebuildOrder Order() const {
    RebuildOrder order{submap_};
    for (const KeyframeEntry& keyframe : keyframes_) order.keyframes.push_back(Of(keyframe.pose));
    return order;
  }

 private:
  const SubmapId submap_;
  const std::vector<KeyframeEntry> keyframes_;
  const SubmapDeformation deformation_;
  const Eigen::Isometry3d map_T_submap_;
};

// The keyframes alone miss much of what all frames have seen, above all far away. That is taken
// from each old level that was off by less than its truncation band, so that nothing is doubled.
absl::Status KeepWhatKeyframesMiss(const GraphView& view, gpu::Device& device, SubmapId id,
                                   const Eigen::Isometry3d& map_T_new,
                                   std::shared_ptr<FinishedSubmap>& rebuilt) {
  constexpr double kMaxDeformationVoxels = 1.5;
  const double min_voxel_m = DeformationM(view, id) / kMaxDeformationVoxels;
  ASSIGN_OR_RETURN(const PlacedSubmap old, view.map.LoadSubmap(device, id));
  std::vector<gpu::PlacedVolume> kept =
      old.grids->Volumes(map_T_new.inverse() * view.graph.PoseOf(id));
  std::erase_if(kept, [&](const gpu::PlacedVolume& level) {
    return level.volume->voxel_size_m() < min_voxel_m;
  });
  if (kept.empty()) return absl::OkStatus();
  // They are rounded as those of another server would be.
  ASSIGN_OR_RETURN(const SubmapPtr from_keyframes, rebuilt->LoadGrids(device));
  Submap filled;
  filled.CatchUp(device, *from_keyframes);
  for (const gpu::PlacedVolume& source : kept) {
    const auto level = std::ranges::find(filled.levels, source.volume->voxel_size_m(),
                                         &gpu::TsdfVolume::voxel_size_m);
    if (level != filled.levels.end()) gpu::FillUnseen(device, source, *level);
  }
  // Space that the keyframes saw through has no voxels either.
  gpu::TsdfDecay decay;
  RemoveFloaters(device, decay, filled);
  rebuilt = view.map.AsFinished(id, std::move(filled));
  return absl::OkStatus();
}

}  // namespace

RebuildOrder RebuildOrderOf(const GraphView& view, SubmapId submap) {
  return Reanchoring(view, submap).Order();
}

bool IsSameOrder(const RebuildOrder& a, const RebuildOrder& b) {
  constexpr double kNegligibleM = 1e-3;
  return std::ranges::equal(a.keyframes, b.keyframes, [](const PoseRecord& x, const PoseRecord& y) {
    return x.frame == y.frame && PoseDistanceM(x.submap_T_camera, y.submap_T_camera) < kNegligibleM;
  });
}

absl::StatusOr<std::vector<PoseRecord>> DeformedPoses(const GraphView& view, SubmapId submap) {
  ASSIGN_OR_RETURN(std::vector<PoseRecord> poses, view.map.store().ReadSubmapPoses(submap));
  const SubmapDeformation deformation(view.database.KeyframesIn(submap), view.graph);
  const Eigen::Isometry3d submap_T_map = view.graph.PoseOf(submap).inverse();
  for (PoseRecord& pose : poses)
    pose.submap_T_camera = Normalized(submap_T_map * deformation.MapFromCamera(pose));
  return poses;
}

absl::StatusOr<MapEdit> PlanRebuild(const GraphView& view, KeyframeLoader& loader, SubmapId submap,
                                    std::optional<GridRecord> made) {
  MapStore& store = view.map.store();
  const Reanchoring reanchoring(view, submap);
  const RebuildOrder order = reanchoring.Order();
  MapUpdate rebuilt;
  if (made) {
    ASSIGN_OR_RETURN(rebuilt.new_grids.emplace_back(),
                     FinishedSubmap::Of(store, view.map.resources(), *std::move(made)));
  } else {
    ASSIGN_OR_RETURN(Submap grids, RebuildSubmap(store, order, view.map.resources(), loader));
    rebuilt.new_grids = {view.map.AsFinished(submap, std::move(grids))};
  }
  ASSIGN_OR_RETURN(rebuilt.changes.poses, store.ReadSubmapPoses(submap));
  // Where most frames are keyframes, the rest add little but their outliers.
  constexpr size_t kMinFramesPerKeyframe = 8;
  if (rebuilt.changes.poses.size() >= kMinFramesPerKeyframe * order.keyframes.size()) {
    RETURN_IF_ERROR(KeepWhatKeyframesMiss(view, loader.device(), submap, reanchoring.map_T_submap(),
                                          rebuilt.new_grids.front()));
  }
  for (PoseRecord& pose : rebuilt.changes.poses) pose = reanchoring.Of(pose);

  return MapEdit{
      std::move(rebuilt), order.keyframes,
      MapEdit::Reanchoring{submap, view.graph.PoseOf(submap), reanchoring.map_T_submap()}};
}

double DeformationM(const GraphView& view, SubmapId submap) {
  const std::vector<KeyframeEntry> keyframes = view.database.KeyframesIn(submap);
  const SubmapDeformation deformation(keyframes, view.graph);
  double deformation_m = 0;
  for (const auto& [pose, has_features] : keyframes) {
    deformation_m =
        std::max(deformation_m, PoseDistanceM(view.graph.PoseOf(submap) * pose.submap_T_camera,
                                              deformation.MapFromCamera(pose)));
  }
  return deformation_m;
}

}  // namespace voxhub
