#include "server/frontend/localizer.h"

#include <utility>

#include <algorithm>
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/backend/site_landmarks.h"
#include "server/map/anchors.h"

namespace voxhub {

Localizer::Localizer(std::shared_ptr<const Map> map,
                     std::shared_ptr<const KeyframeDatabase> database, const Sensors& sensors,
                     const Assumptions& assumptions,
                     std::shared_ptr<const Articulation> articulation, const Options& options)
    : map_(std::move(map)),
      database_(std::move(database)),
      front_end_(*map_,
                 {sensors, assumptions, std::move(articulation), options, /*builds_map=*/false}),
      loader_(map_->MakeDevice(), map_->voxel_size_m()) {}

absl::StatusOr<FramePose> Localizer::AddFrame(Frame frame, OnTracked on_tracked) {
  RETURN_IF_ERROR(map_->CheckExists());
  if (frame.map_T_camera) return Invalid("a robot that localizes cannot give its own pose");
  ASSIGN_OR_RETURN(PreparedFrame prepared, front_end_.Decode(frame));
  const absl::Time start = SteadyNow();
  const bool blank = prepared.scans.empty() &&
                     std::ranges::all_of(prepared.cameras, [](const CameraFrame& camera) {
                       return IsBlank(camera.images.depth_m);
                     });
  FollowMap();
  FrontEnd::Result tracked = Track(frame, std::move(prepared));
  FramePose pose{frame.number, frame.stamp_ns, std::move(tracked.estimate)};
  pose.dynamic_mask = std::move(tracked.dynamic_mask);
  Estimate& estimate = pose.estimate;
  local_T_camera_ = estimate.local_T_camera;

  TakeHints(frame, estimate);
  if (localization_.Observe(frame.stamp_ns, estimate, pose.dynamic_mask.share) && !blank)
    RETURN_IF_ERROR(Examine(std::move(frame), estimate));
  localization_.Report(estimate);

  if (localization_.fix()) pose.component = localization_.fix()->component;
  if (!localization_.is_lost()) pose.scans = std::move(tracked.scans);
  if (estimate.reason == TrackingReason::kRecognised) anchor_.reset();
  pose.mapping_time = pose.tracking_time = SteadyNow() - start;
  on_tracked(pose);
  return pose;
}

void Localizer::FollowMap() {
  if (!localization_.fix()) return;
  const std::optional<SubmapRef> submap = anchor_ ? map_->FindSubmap(anchor_->id) : std::nullopt;
  // A submap that was rebuilt has another frame, and has hardly moved.
  const Eigen::Isometry3d new_T_map = submap && submap->generation == anchor_->generation
                                          ? submap->map_T_submap * anchor_->map_T_submap.inverse()
                                          : Eigen::Isometry3d::Identity();
  localization_.MoveFix(map_->CorrectionOf(localization_.fix()->component).component, new_T_map);
  anchor_.reset();
}

FrontEnd::Result Localizer::Track(const Frame& frame, PreparedFrame prepared) {
  const std::optional<Fix> fix = localization_.FixToTrack();
  const std::optional<Fix> before = std::exchange(tracked_fix_, fix);
  if (!fix) return front_end_.Propagate(frame, std::move(prepared));
  const Place place = fix->PlaceOf(local_T_camera_);
  std::vector<PlacedSubmap> submaps =
      SubmapsSeenFrom(*map_, *database_, front_end_.device(), place);
  if (VolumesOf(submaps).empty() && ScanLayersOf(submaps).empty())
    return front_end_.Propagate(frame, std::move(prepared));
  if (const auto nearest = map_->FindSubmap(submaps.front().id);
      nearest && !localization_.is_lost())
    anchor_ = {nearest->id, nearest->generation, submaps.front().map_T_submap};
  for (PlacedSubmap& submap : submaps)
    submap.map_T_submap = fix->map_T_local.inverse() * submap.map_T_submap;
  constexpr double kMaxUnnoticedM = 0.03;
  prepared.was_relocated =
      !before || PlaceDistanceM(before->PlaceOf(local_T_camera_), place) > kMaxUnnoticedM;
  return front_end_.Track(frame, std::move(prepared), submaps);
}

void Localizer::TakeHints(const Frame& frame, const Estimate& estimate) {
  if (const std::optional<LastFix> last = std::exchange(last_fix_, std::nullopt)) {
    std::optional<Eigen::Isometry3d> map_T_camera = last->map_T_camera;
    if (last->map_T_odom && estimate.odom_T_base)
      map_T_camera = *last->map_T_odom * *estimate.odom_T_base * estimate.base_T_camera;
    if (map_T_camera)
      localization_.Resume(Fix::Of({last->component, *map_T_camera}, local_T_camera_));
  }
  if (frame.hint && frame.hint->component != TrajectoryId{})
    localization_.Hint(Fix::Of({frame.hint->component, frame.hint->map_T_camera}, local_T_camera_));
}

absl::Status Localizer::TakeTags(const KeyframeRecord& images) {
  const std::shared_ptr<const Site> site = map_->site();
  if (!localization_.is_lost() || localization_.has_hint() || !site->HasTags())
    return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::vector<TagPose> tags,
                   LoadAndFindTags(loader_, images, {}, front_end_.CalibratedSensors()));
  for (const auto& [id, camera_T_tag] : tags) {
    const auto known = site->anchors.find(NameOfTag(id));
    if (known == site->anchors.end()) continue;
    // A database that is away must not end the stream.
    if (const auto placed = PlaceAnchor(*map_, known->second).value_or(std::nullopt))
      localization_.Hint(Fix::Of({placed->component, placed->map_T_anchor * camera_T_tag.inverse()},
                                 local_T_camera_));
  }
  return absl::OkStatus();
}

absl::Status Localizer::Examine(Frame frame, const Estimate& estimate) {
  // With no colour and no hint, all that can be tried is that the robot began where the map did.
  std::optional<Fix> guess;
  if (frame.color.data.empty() && front_end_.sensors().scanners.empty() && !localization_.fix() &&
      !localization_.has_hint())
    guess = {map_->FirstComponent(), estimate.map_T_local};
  KeyframeRecord record = front_end_.MakeKeyframe({}, frame);
  // They were segmented at a pose that is uncertain.
  record.dynamic_mask = {};
  for (SecondaryImages& other : record.others) other.dynamic_mask = {};
  RETURN_IF_ERROR(TakeTags(record));
  ASSIGN_OR_RETURN(const Features features,
                   LoadAndDescribe(loader_, record, {}, front_end_.CalibratedSensors()));
  PlaceSearch search(*map_, *database_, loader_, front_end_.rig().options.backend);
  localization_.Examine(search, features, guess);
  return absl::OkStatus();
}

absl::StatusOr<View> Localizer::Render(const ViewOptions& options) {
  if (!localization_.fix()) return front_end_.Render({}, local_T_camera_, options);
  const auto [component, map_T_camera] = localization_.fix()->PlaceOf(local_T_camera_);
  return front_end_.Render({.others = front_end_.SubmapsInView(*map_, component, map_T_camera)},
                           map_T_camera, options);
}

}  // namespace voxhub
