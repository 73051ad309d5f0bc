#include "server/rpc/site/site_answers.h"

#include <algorithm>

#include "proto/codecs/decode.h"
#include "proto/codecs/jpeg.h"
#include "server/map/anchors.h"
#include "server/map/loop_names.h"
#include "server/map/stream_log.h"
#include "server/query/loop_constraints.h"
#include "server/rpc/messages/messages.h"
#include "server/sensors/range_sensor.h"

namespace voxhub {

v1::HistoryEntry ToProto(const HistoryEntry& entry) {
  v1::HistoryEntry message;
  message.set_number(entry.number);
  message.set_what(entry.what);
  message.set_who(entry.who);
  message.set_unix_ns(entry.unix_ns);
  message.set_is_undoable(entry.is_undoable);
  message.set_is_undone(entry.is_undone);
  return message;
}

absl::StatusOr<v1::SiteDescription> DescribeSite(Map& map) {
  const std::shared_ptr<const Site> site = map.site();
  ASSIGN_OR_RETURN(const std::vector<TrajectorySummary> trajectories,
                   map.store().ReadTrajectories());
  v1::SiteDescription description;
  for (const auto& [record, frame_count, keyframe_count] : trajectories) {
    ASSIGN_OR_RETURN(const StreamFigures figures, map.store().ReadStreamFigures(record.id));
    const StreamLog log = StreamLog::Read(map, record.id);
    v1::SiteDescription::Stream& stream = *description.add_streams();
    stream.set_trajectory_id(static_cast<uint32_t>(record.id));
    stream.set_robot(record.robot);
    stream.set_component(static_cast<uint32_t>(record.component));
    stream.set_standing(static_cast<v1::Standing>(site->StandingOf(record.id)));
    stream.set_is_update(site->updates.contains(record.id));
    stream.set_started_unix_ns(log.started_unix_ns);
    stream.set_first_stamp_ns(figures.first_stamp_ns);
    stream.set_last_stamp_ns(figures.last_stamp_ns);
    stream.set_frame_count(frame_count);
    stream.set_odometry_only_count(figures.odometry_only_count);
    stream.set_lost_count(figures.lost_count);
    for (const std::string& warning : log.warnings) stream.add_warnings(warning);
  }
  for (const HistoryEntry& entry : site->history) *description.add_history() = ToProto(entry);
  description.set_has_floor_plan(site->floor_plan.has_value());
  return description;
}

absl::StatusOr<v1::LoopList> ListLoops(Map& map, const v1::ListLoopsRequest& request) {
  constexpr size_t kMaxLoops = 5000;
  ASSIGN_OR_RETURN(const TrajectoryId component, ComponentOf(request.component(), map));
  ASSIGN_OR_RETURN(std::vector<PlacedLoop> loops, ReadLoops(map, component));
  std::ranges::stable_sort(loops, std::greater(), &PlacedLoop::chi_square);
  loops.resize(std::min(loops.size(), kMaxLoops));
  v1::LoopList list;
  for (const PlacedLoop& loop : loops) {
    v1::LoopList::Loop& message = *list.add_loops();
    message.set_name(NameOfLoop(loop.id));
    for (int i = 0; v1::LoopList::End * end : {message.mutable_from(), message.mutable_to()}) {
      end->set_trajectory_id(static_cast<uint32_t>(loop.keyframes[i].trajectory));
      end->set_frame_number(loop.keyframes[i].number);
      *end->mutable_position() = VectorToProto(loop.ends[i++]);
    }
    message.set_residual_m(loop.residual.head<3>().norm());
    message.set_residual_rad(loop.residual.tail<3>().norm());
    message.set_chi_square(loop.chi_square);
  }
  return list;
}

namespace {

// Draws a scan from above, with the scanner in the middle and looking up the page.
absl::StatusOr<Image<Rgb>> PictureOfScan(const ScanRecord& record, const Sensors& sensors) {
  constexpr int kSide = 240;
  constexpr float kSideRanges = 6;
  if (record.scanner >= sensors.scanners.size())
    return absl::DataLossError("a scan has no scanner");
  std::vector<std::string> warnings;
  ASSIGN_OR_RETURN(const Scan scan,
                   RangeSensor(sensors.scanners[record.scanner]).Decode(record.readings, warnings));
  Image<Rgb> picture(kSide, kSide, {UINT8_MAX, UINT8_MAX, UINT8_MAX});
  for (const Eigen::Vector3f& point : scan.points) {
    const Eigen::Array2f pixel =
        kSide * (0.5f - point.head<2>().array() / (kSideRanges * scan.usual_range_m));
    if ((pixel >= 0 && pixel < kSide).all())
      picture.at(static_cast<int>(pixel.y()), static_cast<int>(pixel.x())) = {0, 0, 0};
  }
  return picture;
}

}  // namespace

absl::StatusOr<v1::Picture> ReadPicture(Map& map, const v1::ReadKeyframePictureRequest& request) {
  // The grey has fallen to half at this depth.
  constexpr float kHalfGreyM = 2;
  const FrameId frame{TrajectoryId{request.trajectory_id()}, request.frame_number()};
  RETURN_IF_ERROR(map.CheckTrajectory(frame.trajectory));
  ASSIGN_OR_RETURN(KeyframeRecord keyframe, map.store().ReadKeyframe(frame));
  v1::Picture picture;
  if (keyframe.color.encoding == Encoding::kColorJpeg) {
    picture.set_jpeg(std::move(keyframe.color.data));
  } else if (const absl::StatusOr<Image<Rgb>> color = DecodeColor(keyframe.color); color.ok()) {
    picture.set_jpeg(EncodeJpeg(*color).data);
  } else if (keyframe.depth.data.empty() && !keyframe.scans.empty()) {
    ASSIGN_OR_RETURN(const Image<Rgb> plan,
                     PictureOfScan(keyframe.scans.front(), map.SensorsOf(frame.trajectory)));
    picture.set_jpeg(EncodeJpeg(plan).data);
  } else {
    ASSIGN_OR_RETURN(
        Image<float> grey,
        DecodeDepth(keyframe.depth, map.SensorsOf(frame.trajectory).depth_units_per_m));
    for (float& z : grey.pixels) z = z > 0 ? UINT8_MAX * kHalfGreyM / (z + kHalfGreyM) : 0;
    picture.set_jpeg(EncodeJpeg(GreyAsColor(grey)).data);
  }
  return picture;
}

absl::StatusOr<v1::AnchorList> ListAnchors(const Map& map) {
  const std::shared_ptr<const Site> site = map.site();
  v1::AnchorList list;
  for (const auto& [name, anchor] : site->anchors) {
    ASSIGN_OR_RETURN(const std::optional<PlacedAnchor> placed, PlaceAnchor(map, anchor));
    if (!placed) continue;
    v1::Anchor& message = *list.add_anchors();
    message.set_name(name);
    *message.mutable_map_t_anchor() = ToProto(placed->map_T_anchor);
    message.set_component(static_cast<uint32_t>(placed->component));
    if (anchor.survey)
      *message.mutable_surveyed_position() = VectorToProto(anchor.survey->position);
    if (!anchor.zone) continue;
    for (const Eigen::Vector2d& corner : anchor.zone->outline)
      message.mutable_outline()->Add(corner.begin(), corner.end());
    message.set_height_m(anchor.zone->height_m);
    message.set_keep_out(anchor.zone->keep_out);
  }
  return list;
}

absl::StatusOr<v1::FloorPlan> ReadFloorPlan(Map& map, const v1::ReadFloorPlanRequest& request) {
  const std::optional<FloorPlan> plan = map.site()->floor_plan;
  ASSIGN_OR_RETURN(const std::optional<PlacedAnchor> placed,
                   PlaceAnchor(map, plan ? plan->anchor : Anchor()));
  if (!placed) return absl::NotFoundError("the map has no floor plan");
  v1::FloorPlan message;
  if (!request.without_image()) {
    ASSIGN_OR_RETURN(*message.mutable_image(),
                     map.store().ReadDocument({DocumentKind::kFloorPlanImage}));
  }
  *message.mutable_map_t_plan() = ToProto(placed->map_T_anchor);
  message.set_pixel_m(plan->pixel_m);
  message.set_component(static_cast<uint32_t>(placed->component));
  return message;
}

}  // namespace voxhub
