#include "server/backend/maintenance/culling.h"

#include <algorithm>
#include <map>

namespace voxhub {
namespace {

// Returns how many readings of one frame no other has. What has left the scene is masked already.
int CountUnique(std::span<const gpu::LowResFrame> frames, size_t index) {
  constexpr float kSlackShare = 0.03f;
  const gpu::LowResFrame& frame = frames[index];
  int count = 0;
  for (size_t pixel = 0; pixel < frame.depth_m.pixels.size(); ++pixel) {
    const float z = frame.depth_m.pixels[pixel];
    const float tolerance_m = kSlackShare * z + 3 * frame.noise.SigmaM(z);
    const auto has_it = [&](const gpu::LowResFrame& other) {
      return &other != &frame && std::abs(other.depth_m.pixels[pixel] - z) < tolerance_m;
    };
    count += z > 0 && std::ranges::none_of(frames, has_it) ? 1 : 0;
  }
  return count;
}

}  // namespace

std::vector<PoseRecord> KeyframesWithView(const GraphView& view, FrameId keyframe) {
  constexpr double kSameViewM = 0.05;
  const Eigen::Isometry3d& map_T_camera = view.graph.PoseOf(keyframe);
  std::set<SubmapId> submaps = {view.SubmapOf(NodeId::Of(keyframe)).value()};
  for (const SubmapRef& submap :
       view.map.FindSubmaps(Region::Around(map_T_camera.translation(), 1, keyframe.trajectory)))
    submaps.insert(submap.id);
  std::vector<PoseRecord> alike;
  for (const SubmapId submap : submaps) {
    for (const auto& [pose, has_features] : view.database.KeyframesIn(submap)) {
      if (pose.frame.trajectory == keyframe.trajectory &&
          PoseDistanceM(view.graph.PoseOf(pose.frame), map_T_camera) < kSameViewM)
        alike.push_back(pose);
    }
  }
  std::ranges::sort(alike, {}, &PoseRecord::frame);
  return alike;
}

absl::StatusOr<std::optional<MapEdit>> PlanCulling(const Map& map, const KeyframeDatabase& database,
                                                   KeyframeLoader& loader,
                                                   std::span<const PoseRecord> keyframes) {
  // This many average out the noise, and hold what things in front have hidden for a while.
  constexpr size_t kMaxKeyframes = 8;
  // The newest show the scene as it is.
  constexpr size_t kNewest = 4;
  if (keyframes.size() <= kMaxKeyframes) return std::nullopt;
  RETURN_IF_ERROR(map.writer().Flush());
  std::vector<gpu::LowResFrame> frames;
  for (const PoseRecord& keyframe : keyframes) {
    ASSIGN_OR_RETURN(KeyframeRecord record, map.store().ReadKeyframe(keyframe.frame));
    record.color = {};
    record.others.clear();
    RETURN_IF_ERROR(
        loader.Load(record, keyframe.motion, map.SensorsOf(keyframe.frame.trajectory)).status());
    frames.push_back(loader.DownloadLowRes());
  }
  // Up to this share of the image differs by noise alone, and then the oldest goes.
  const auto negligible = static_cast<int>(frames.front().depth_m.pixels.size() / 100);
  std::vector<std::pair<int, size_t>> ranked;
  for (size_t i = 0; i + kNewest < keyframes.size(); ++i)
    ranked.emplace_back(std::max(CountUnique(frames, i), negligible), i);
  std::ranges::sort(ranked);
  // Another edit may have made a keyframe skip its turn, so there can be several too many.
  MapEdit edit;
  std::map<SubmapId, size_t> culled_counts;
  for (size_t i = 0; i < keyframes.size() - kMaxKeyframes; ++i) {
    const PoseRecord& culled = keyframes[ranked[i].second];
    edit.update.changes.removed_keyframes.push_back(culled.frame);
    edit.successors[NodeId::Of(culled.frame)] = NodeId::Of(culled.submap);
    if (++culled_counts[culled.submap] == database.KeyframesIn(culled.submap).size())
      edit.update.new_grids.push_back(map.AsFinished(culled.submap, Submap()));
  }
  return edit;
}

}  // namespace voxhub
