// These edits give the map the frame of its building.
#include <algorithm>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"
#include "server/backend/editing/planned_edit.h"
#include "server/backend/pose_graph/subgraph.h"

namespace voxhub {
namespace {

// A map that was made without looking for tags still has them in its keyframes.
absl::Status FindTagsInKeyframes(const EditContext& context, Site& site) {
  const Map& map = context.view.map;
  for (const auto& [pose, has_features] : context.view.database.All()) {
    const absl::StatusOr<KeyframeRecord> images = map.store().ReadKeyframe(pose.frame);
    if (!images.ok()) continue;  // It is damaged, or has only just been taken.
    ASSIGN_OR_RETURN(const std::vector<TagPose> tags,
                     LoadAndFindTags(context.loader, *images, pose.motion,
                                     map.SensorsOf(pose.frame.trajectory)));
    for (const TagPose& tag : tags) AddSighting(context.view.database, pose, tag, site);
  }
  return absl::OkStatus();
}

void ForgetUnseenTags(Site& site) {
  std::erase_if(site.anchors, [](const auto& named) {
    return named.second.ties.empty() && !named.second.survey;
  });
}

// Leaves out the sightings of keyframes that the graph lacks.
std::vector<graph::Landmark> LandmarksIn(const graph::MapGraph& graph,
                                         std::vector<graph::Landmark> landmarks) {
  for (graph::Landmark& landmark : landmarks)
    std::erase_if(landmark.sightings, [&graph](const graph::Landmark::Sighting& sighting) {
      return !graph.poses().contains(sighting.node);
    });
  return landmarks;
}

absl::Status CheckSurvey(const EditContext& context, const Site& site) {
  graph::MapGraph graph = context.view.graph;
  for (const auto& [name, residual_m] :
       graph::AlignToPriors(graph, LandmarksIn(graph, context.shared.Landmarks(site))).outliers) {
    if (name.empty()) continue;
    return Invalid(absl::StrFormat(
        "'%s' would be %.2f m from its surveyed position, which no drift explains; check the "
        "positions and their unit",
        name, residual_m));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const OriginEdit& edit) {
  const Map& map = context.view.map;
  const TrajectoryId component = map.CorrectionOf(edit.component).component;
  if (!context.view.graph.poses().contains(NodeId::Of(component)))
    return absl::FailedPreconditionError("that component has mapped nothing yet");
  for (const graph::Landmark& landmark : context.shared.Landmarks(*context.site)) {
    const TrajectoryId seer{landmark.sightings.front().node.owner};
    if (landmark.prior && map.CorrectionOf(seer).component == component)
      return absl::FailedPreconditionError(
          "surveyed points or position fixes have set this map's frame");
  }
  const Eigen::Vector3d origin = edit.old_T_new.translation();
  const Eigen::Vector3d x_axis = edit.old_T_new.linear().col(0);
  return PlannedEdit{.what = absl::StrFormat(
                         "set the origin to %.3f %.3f %.3f, heading %.2f degrees", origin.x(),
                         origin.y(), origin.z(), std::atan2(x_axis.y(), x_axis.x()) * 180 / M_PI),
                     .undo = {.kind = UndoRecord::Kind::kOrigin,
                              .trajectory = component,
                              .old_T_new = edit.old_T_new},
                     .change = [component, edit](graph::MapGraph& graph, Site& /*site*/) {
                       graph.MoveComponent(component, edit.old_T_new.inverse());
                       return false;
                     }};
}

PlannedEdit PlanUndoOfOrigin(const UndoRecord& record) {
  return {.change = [record](graph::MapGraph& graph, Site& /*site*/) {
    // One that has joined an older component since has given up its frame.
    if (graph.Components().at(record.trajectory) == record.trajectory)
      graph.MoveComponent(record.trajectory, record.old_T_new);
    return false;
  }};
}

absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const SurveyEdit& edit) {
  Site surveyed = *context.site;
  const auto is_unseen = [&surveyed](const auto& point) {
    return point.second && surveyed.anchors[point.first].ties.empty();
  };
  for (const auto& [name, survey] : edit.anchors) {
    if (!surveyed.anchors.contains(name) && !(name.starts_with(kTagPrefix) && survey))
      return absl::NotFoundError(absl::StrCat("the map has no anchor '", name, "'"));
    surveyed.anchors[name].survey = survey;
  }
  if (std::ranges::any_of(edit.anchors, is_unseen))
    RETURN_IF_ERROR(FindTagsInKeyframes(context, surveyed));
  RETURN_IF_ERROR(CheckSurvey(context, surveyed));

  PlannedEdit plan{"survey " + absl::StrJoin(edit.anchors, ", ",
                                             [&](std::string* out, const auto& point) {
                                               absl::StrAppend(out, point.first,
                                                               !point.second ? " (withdrawn)"
                                                               : is_unseen(point)
                                                                   ? " (not seen yet)"
                                                                   : "");
                                             }),
                   {UndoRecord::Kind::kSurvey}};
  plan.change = [edit, surveyed](graph::MapGraph& /*graph*/, Site& site) {
    for (const auto& [name, anchor] : surveyed.anchors) {
      if (name.starts_with(kTagPrefix) && site.anchors[name].ties.empty())
        site.anchors[name].ties = anchor.ties;
    }
    for (const auto& [name, survey] : edit.anchors) site.anchors[name].survey = survey;
    ForgetUnseenTags(site);
    return true;
  };
  return plan;
}

PlannedEdit PlanUndoOfSurvey(const UndoRecord& record) {
  return {.change = [record](graph::MapGraph& graph, Site& site) {
    for (auto& [name, anchor] : site.anchors) anchor.survey.reset();
    for (const auto& [name, survey] : record.surveys) site.anchors[name].survey = survey;
    ForgetUnseenTags(site);
    const std::map<TrajectoryId, TrajectoryId> components = graph.Components();
    for (const auto& [component, map_T_origin] : record.origins) {
      if (components.contains(component) && components.at(component) == component)
        graph.MoveComponent(component, map_T_origin * graph.PoseOf(component).inverse());
    }
    graph::SolveWholeGraph(graph, LandmarksOf(graph, site, {}));
    return true;
  }};
}

}  // namespace voxhub
