#include "tools/viewer/site_calls.h"

#include "absl/strings/escaping.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "voxhub/site.h"

namespace voxhub {
namespace {

client::Site SiteOf(const client::Connection& connection, const Json& request) {
  return {connection, request.at("map"), "the viewer"};
}

int64_t MillisecondsOf(std::chrono::system_clock::time_point time) {
  return std::chrono::duration_cast<std::chrono::milliseconds>(time.time_since_epoch()).count();
}

Json AnchorToJson(const client::Anchor& anchor) {
  Json outline = Json::array();
  for (const Eigen::Vector2d& corner : anchor.outline) outline.push_back({corner.x(), corner.y()});
  return {{"name", anchor.name},           {"pose", ToJson(anchor.map_T_anchor)},
          {"component", anchor.component}, {"outline", outline},
          {"height", anchor.height_m},     {"keepOut", anchor.keep_out}};
}

absl::StatusOr<client::HistoryEntry> SendPageEdit(const client::Site& site, const Json& request) {
  const std::string kind = request.at("kind");
  const uint32_t component = request.value("component", 0);
  if (kind == "drop") return site.Drop(request.at("trajectory"));
  if (kind == "accept") return site.Accept(request.at("trajectory"));
  if (kind == "rejectLoop") return site.RejectLoop(request.at("loop"));
  if (kind == "undo") return site.Undo();
  if (kind == "erase") {
    const std::optional<Eigen::AlignedBox3d> region = RegionOf(request);
    return region ? site.Erase(*region, component) : Invalid("draw a box first");
  }
  ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, PoseOf(request.at("pose")));
  if (kind == "origin") return site.SetOrigin(pose, component);
  if (kind == "addLoop")
    return site.AddLoop(request.at("trajectory"), request.at("frame"), pose, component);
  return Invalid("there is no such edit");
}

absl::Status SendAnchor(const client::Site& site, const Json& request) {
  client::Anchor anchor{.name = request.at("name"),
                        .component = request.value("component", 0u),
                        .height_m = request.value("height", 0.0),
                        .keep_out = request.value("keepOut", false)};
  ASSIGN_OR_RETURN(anchor.map_T_anchor, PoseOf(request.at("pose")));
  for (const Json& corner : request.value("outline", Json::array()))
    anchor.outline.emplace_back(corner.at(0).get<double>(), corner.at(1).get<double>());
  return site.SetAnchor(anchor);
}

absl::Status SendPlan(const client::Site& site, const Json& request) {
  std::string image;
  if (!absl::Base64Unescape(request.at("image").get<std::string>(), &image))
    return Invalid("the image is not in base64");
  std::vector<client::PlanMatch> matches;
  for (const Json& match : request.at("matches"))
    matches.push_back(
        {{match.at("u").get<double>(), match.at("v").get<double>()}, VectorOf(match.at("point"))});
  return site.SetFloorPlan(image, matches, request.value("component", 0));
}

}  // namespace

absl::StatusOr<PageReply> DescribeSite(bool may_edit, const client::Connection& connection,
                                       const Json& request) {
  const client::Site site = SiteOf(connection, request);
  ASSIGN_OR_RETURN(const client::SiteDescription description, site.Describe());
  ASSIGN_OR_RETURN(const std::vector<client::Anchor> anchors, site.ListAnchors());
  Json json = {{"mayEdit", may_edit && description.may_edit},
               {"streams", Json::array()},
               {"history", Json::array()},
               {"anchors", Json::array()},
               {"plan", nullptr}};
  for (const client::StreamReport& s : description.streams) {
    json["streams"].push_back(
        {{"id", s.trajectory_id},
         {"robot", s.robot},
         {"component", s.component},
         {"standing", s.standing},
         {"isUpdate", s.is_update},
         {"started", s.started ? MillisecondsOf(*s.started) : s.first_stamp_ns / 1'000'000},
         {"seconds", 1e-9 * static_cast<double>(s.last_stamp_ns - s.first_stamp_ns)},
         {"frames", s.frame_count},
         {"odometryOnly", s.odometry_only_count},
         {"lost", s.lost_count},
         {"warnings", s.warnings}});
  }
  for (const client::HistoryEntry& entry : description.history) {
    json["history"].push_back({{"number", entry.number},
                               {"what", entry.what},
                               {"who", entry.who},
                               {"time", MillisecondsOf(entry.time)},
                               {"isUndoable", entry.is_undoable},
                               {"isUndone", entry.is_undone}});
  }
  for (const client::Anchor& anchor : anchors) json["anchors"].push_back(AnchorToJson(anchor));
  if (!description.has_floor_plan) return PageReply{json};
  if (const absl::StatusOr<client::FloorPlan> plan = site.ReadFloorPlan(/*with_image=*/false);
      plan.ok())
    json["plan"] = {{"pose", ToJson(plan->map_T_plan)},
                    {"pixel", plan->pixel_m},
                    {"component", plan->component}};
  return PageReply{json};
}

absl::StatusOr<PageReply> EditSite(bool may_edit, const client::Connection& connection,
                                   const Json& request) {
  if (!may_edit) return absl::PermissionDeniedError("this viewer only reads; start it with --edit");
  const client::Site site = SiteOf(connection, request);
  const std::string kind = request.at("kind");
  std::string what;
  if (kind == "setAnchor") {
    RETURN_IF_ERROR(SendAnchor(site, request));
  } else if (kind == "deleteAnchor") {
    RETURN_IF_ERROR(site.DeleteAnchor(request.at("name")));
  } else if (kind == "plan") {
    RETURN_IF_ERROR(SendPlan(site, request));
  } else {
    ASSIGN_OR_RETURN(const client::HistoryEntry entry, SendPageEdit(site, request));
    what = entry.what;
  }
  return PageReply{{{"what", what}}};
}

// It keeps both ends of each run of one state and reason, and a frame for each 5 cm.
absl::StatusOr<PageReply> ReadStates(const client::Connection& connection, const Json& request) {
  constexpr double kSpacingM = 0.05;
  ASSIGN_OR_RETURN(const std::vector<client::TrajectoryPose> poses,
                   connection.ReadTrajectory(request.at("map"), request.at("trajectory")));
  const auto differ = [&poses](size_t a, size_t b) {
    return b >= poses.size() || poses[a].state != poses[b].state ||
           poses[a].reason != poses[b].reason;
  };
  Json frames = Json::array();
  for (size_t i = 0, kept = 0; i < poses.size(); ++i) {
    const client::TrajectoryPose& pose = poses[i];
    if (i > 0 && !differ(kept, i) && !differ(i, i + 1) &&
        (pose.map_T_camera.translation() - poses[kept].map_T_camera.translation()).norm() <
            kSpacingM)
      continue;
    kept = i;
    frames.push_back({pose.frame_number, pose.state, pose.reason, ToJson(pose.map_T_camera)});
  }
  return PageReply{{{"frames", frames}}};
}

absl::StatusOr<PageReply> ListLoops(const client::Connection& connection, const Json& request) {
  ASSIGN_OR_RETURN(const std::vector<client::Loop> loops,
                   SiteOf(connection, request).ListLoops(request.value("component", 0)));
  Json json = Json::array();
  for (const client::Loop& loop : loops) {
    Json ends = Json::array();
    for (const auto& [trajectory_id, frame_number, position] : loop.ends)
      ends.push_back(
          {{"trajectory", trajectory_id}, {"frame", frame_number}, {"point", ToJson(position)}});
    json.push_back({{"name", loop.name},
                    {"ends", ends},
                    {"metres", loop.residual_m},
                    {"radians", loop.residual_rad},
                    {"chiSquare", loop.chi_square}});
  }
  return PageReply{{{"loops", json}}};
}

absl::StatusOr<PageReply> ReadPicture(const client::Connection& connection, const Json& request) {
  ASSIGN_OR_RETURN(std::string jpeg,
                   SiteOf(connection, request)
                       .ReadKeyframePicture(request.at("trajectory"), request.at("frame")));
  return PageReply{.bytes = std::move(jpeg)};
}

absl::StatusOr<PageReply> ReadFloorPlan(const client::Connection& connection, const Json& request) {
  ASSIGN_OR_RETURN(client::FloorPlan plan, SiteOf(connection, request).ReadFloorPlan());
  return PageReply{.bytes = std::move(plan.image)};
}

}  // namespace voxhub
