#include "server/backend/loop_closure/tag_guess.h"

#include "server/backend/loop_closure/place_search.h"

namespace voxhub {

std::optional<LoopQuery::Guess> GuessByTags(SharedGraph& graph, FrameId keyframe,
                                            std::span<const TagPose> tags,
                                            const std::set<SubmapId>& tracked) {
  const std::shared_ptr<const Site> site = graph.map().site();
  for (const TagPose& tag : tags) {
    const auto known = site->anchors.find(NameOfTag(tag.id));
    if (known == site->anchors.end()) continue;
    for (const Anchor::Tie& tie : known->second.ties) {
      const std::optional<KeyframeEntry> entry = graph.database().Find(tie.frame);
      const TrajectoryId other = tie.frame.trajectory;
      if (!entry || tracked.contains(entry->pose.submap) || site->Excludes(other)) continue;
      const auto pose_by_tag = [&](const GraphView& view) {
        return view.graph.PoseOf(tie.frame) * tie.camera_T_anchor * tag.camera_T_tag.inverse();
      };
      const auto is_joined_wrongly = [&](const GraphView& view) {
        return !view.graph.LoopsBetween(keyframe.trajectory, other).empty() &&
               !graph::IsJoinConfirmed(view.graph, keyframe.trajectory, other) &&
               (pose_by_tag(view).translation() - view.graph.PoseOf(keyframe).translation())
                       .norm() > kHintRadiusM;
      };
      if (graph.Read(is_joined_wrongly)) graph.RejectJoin(keyframe.trajectory, other);
      return LoopQuery::Guess{graph.map().CorrectionOf(other).component, graph.Read(pose_by_tag),
                              DiagonalCovariance(0.1, 0.05).inverse()};
    }
  }
  return std::nullopt;
}

}  // namespace voxhub
