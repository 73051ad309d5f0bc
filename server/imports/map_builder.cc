#include "server/imports/map_builder.h"

#include "gpu/cpu/cpu_device.h"
#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "proto/status/errors.h"
#include "server/backend/loop_closure/loop_candidates.h"
#include "server/backend/pose_graph/constraint_noise.h"
#include "server/geometry/se3.h"
#include "server/imports/viewpoints.h"
#include "server/map/finished_submap.h"
#include "storage/map_file.h"

namespace voxhub {
namespace {

// It sees 90 degrees across, so that few views cover a room.
Sensors VirtualCamera() {
  return {.camera = {320, 240, 160, 160, 159.5, 119.5},
          .registers_color = false,
          .self_calibrates = false};
}

}  // namespace

MapBuilder::MapBuilder(std::unique_ptr<MapStore> store)
    : store_(std::move(store)), loader_(gpu::MakeCpuDevice(), store_->voxel_size_m()) {}

absl::StatusOr<std::unique_ptr<MapBuilder>> MapBuilder::Create(const std::filesystem::path& file,
                                                               double voxel_m) {
  RETURN_IF_ERROR(CreateMapFile(file, voxel_m));
  ASSIGN_OR_RETURN(std::unique_ptr<MapStore> store, OpenMapFile(file, Access::kWrite));
  RETURN_IF_ERROR(store->Commit(
      {.trajectories = {{kFirstTrajectory, "import", VirtualCamera(), kFirstTrajectory}}}));
  return std::unique_ptr<MapBuilder>(new MapBuilder(std::move(store)));
}

absl::Status MapBuilder::Add(const std::vector<gpu::HostGrid>& levels,
                             const Eigen::Isometry3d& map_T_submap) {
  Submap submap;
  for (const gpu::HostGrid& level : levels) submap.levels.emplace_back(loader_.device(), level);
  const SubmapRecord record{SubmapId{submap_count_ + 1}, kFirstTrajectory, map_T_submap};
  MapChanges changes{.submaps = {record}};
  RETURN_IF_ERROR(ForEachViewOf(
      loader_.device(), submap, levels, VirtualCamera().camera, map_T_submap.linear().row(2),
      [&](const Eigen::Isometry3d& submap_T_camera, const FrameImages& images) {
        return AddKeyframe(record, submap_T_camera, images, submap, changes);
      }));
  if (changes.keyframes.empty()) return absl::OkStatus();
  ++submap_count_;
  changes.grids = {EncodeSubmap(loader_.device(), record.id, submap, store_->voxel_size_m())};
  return store_->Commit(changes);
}

absl::Status MapBuilder::AddKeyframe(const SubmapRecord& record,
                                     const Eigen::Isometry3d& submap_T_camera,
                                     const FrameImages& images, Submap& submap,
                                     MapChanges& changes) {
  constexpr int64_t kIntervalNs = 1'000'000'000;
  const Sensors sensors = VirtualCamera();
  const FrameId frame{kFirstTrajectory, ++frame_count_};
  std::vector<uint16_t> depth(images.depth_m.pixels.size());
  std::ranges::transform(images.depth_m.pixels, depth.begin(), [&sensors](float z) {
    return static_cast<uint16_t>(z < gpu::kMaxDepthM ? std::lround(z * sensors.depth_units_per_m)
                                                     : 0);
  });
  KeyframeRecord keyframe{frame,
                          {Encoding::kDepthPaletteZstd, sensors.camera.width, sensors.camera.height,
                           CompressDepth(depth)}};
  if (!images.color.empty()) keyframe.color = EncodeJpeg(images.color);
  ASSIGN_OR_RETURN(const Features features, LoadAndDescribe(loader_, keyframe, {}, sensors));
  loader_.Carve(submap_T_camera, submap);

  changes.poses.push_back(
      {frame, static_cast<int64_t>(frame.number) * kIntervalNs, record.id, submap_T_camera});
  changes.keyframes.push_back(std::move(keyframe));
  changes.features.push_back({frame, EncodeFeatures(features)});
  // Its pose counts as given, so that no refinement moves it.
  const ConstraintRecord constraints[] = {
      {{ConstraintKind::kGiven, NodeId::Of(kFirstTrajectory), NodeId::Of(frame)},
       record.map_T_submap * submap_T_camera,
       DiagonalCovariance(1e-5, 1e-5).inverse()},
      {{ConstraintKind::kSubmap, NodeId::Of(record.id), NodeId::Of(frame)},
       submap_T_camera,
       graph::DeformationCovariance().inverse()}};
  for (const ConstraintRecord& constraint : constraints)
    changes.constraints[constraint.id] = constraint;
  return absl::OkStatus();
}

absl::Status MapBuilder::Finish() const {
  return submap_count_ > 0 ? absl::OkStatus()
                           : Invalid("the file has no surface with free space before it");
}

}  // namespace voxhub
