#include "server/frontend/localizer.h"

#include <utility>

#include <algorithm>
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"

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
  const bool blank = std::ranges::all_of(
      prepared.cameras, [](const CameraFrame& camera) { return IsBlank(camera.images.depth_m); });
  FramePose pose{frame.number, frame.stamp_ns};
  Estimate& estimate = pose.estimate;

  const std::vector<PlacedSubmap> submaps = NearbySubmaps();
  std::vector<gpu::PlacedVolume> model = VolumesOf(submaps);
  for (gpu::PlacedVolume& volume : model)
    volume.frame_T_volume = fix_->map_T_local.inverse() * volume.frame_T_volume;
  FrontEnd::Result tracked = model.empty()
                                 ? FrontEnd::Result{front_end_.Propagate(frame)}
                                 : front_end_.Track(frame, std::move(prepared), std::move(model));
  estimate = std::move(tracked.estimate);
  pose.dynamic_mask = std::move(tracked.dynamic_mask);
  if (estimate.state != TrackingState::kTracking && !blank) {
    ASSIGN_OR_RETURN(const std::optional<Fix> fix, Recognise(std::move(frame), estimate));
    if (fix) {
      fix_ = fix;
      estimate.state = TrackingState::kTracking;
      estimate.reason = TrackingReason::kRecognised;
      estimate.degenerate_directions.clear();
    }
  }
  if (estimate.state == TrackingState::kTracking) last_tracked_ns_ = pose.stamp_ns;

  if (fix_) {
    estimate.MoveBy(fix_->map_T_local * estimate.map_T_local.inverse());
    pose.component = map_->CorrectionOf(fix_->component).component;
  } else {
    estimate.state = TrackingState::kLost;
    estimate.reason = TrackingReason::kNotLocalized;
  }
  map_T_camera_ = estimate.map_T_camera();
  pose.mapping_time = pose.tracking_time = SteadyNow() - start;
  on_tracked(pose);
  return pose;
}

std::vector<PlacedSubmap> Localizer::NearbySubmaps() {
  constexpr size_t kMaxSubmaps = 3;
  // Any heading, within a submap's reach.
  constexpr double kMaxGapM = 6;
  std::vector<PlacedSubmap> submaps;
  if (!fix_) return submaps;
  for (const auto& [entry, distance_m] :
       database_->Around(map_T_camera_,
                         map_->SubmapPoses(Region::Around(map_T_camera_.translation(), kMaxGapM,
                                                          fix_->component)),
                         kMaxGapM)) {
    if (auto submap = map_->LoadSubmap(front_end_.device(), entry.pose.submap); submap.ok())
      submaps.push_back(*std::move(submap));
    if (submaps.size() == kMaxSubmaps) break;
  }
  return submaps;
}

absl::StatusOr<std::optional<Localizer::Fix>> Localizer::Recognise(Frame frame,
                                                                   const Estimate& estimate) {
  // For this long odometry is trusted before a place that looks right but is far off.
  constexpr int64_t kLoyalNs = 2'000'000'000;
  constexpr double kMaxLoyalGapM = 1;

  KeyframeRecord record = front_end_.MakeKeyframe({}, frame);
  // They were segmented at a pose that is uncertain.
  record.dynamic_mask = {};
  for (SecondaryImages& other : record.others) other.dynamic_mask = {};
  ASSIGN_OR_RETURN(const Features features,
                   LoadAndDescribe(loader_, record, {}, front_end_.CalibratedSensors()));
  const BackendOptions& options = front_end_.rig().options.backend;
  std::vector<LoopCandidate> candidates =
      CandidatesByAppearance(*database_, *map_, features, {}, options);
  // With nothing to look at, all that can be tried is that the robot began where the map did.
  const Fix guess = fix_.value_or(Fix{map_->FirstComponent(), estimate.map_T_local});
  const Eigen::Isometry3d expected = guess.map_T_local * estimate.local_T_camera;
  if (fix_ || features.empty()) {
    for (const LoopCandidate& candidate :
         CandidatesByProximity(*database_, *map_, guess.component, expected, {}, options))
      candidates.push_back(candidate);
  }

  const bool loyal = fix_ && estimate.state == TrackingState::kOdometryOnly &&
                     frame.stamp_ns - last_tracked_ns_ < kLoyalNs;
  for (const LoopCandidate& candidate : candidates) {
    const absl::StatusOr<PlacedSubmap> submap =
        map_->LoadSubmap(loader_.device(), candidate.anchor.submap);
    const std::optional<VerifiedLoop> verified =
        submap.ok() ? VerifyCandidate(candidate, *submap->grids, loader_, options) : std::nullopt;
    if (!verified || !verified->is_complete) continue;
    const Eigen::Isometry3d map_T_camera = submap->map_T_submap * verified->submap_T_camera;
    if (loyal && PoseDistanceM(map_T_camera, expected) > kMaxLoyalGapM) continue;
    return Fix{candidate.anchor.frame.trajectory, map_T_camera * estimate.local_T_camera.inverse()};
  }
  return std::nullopt;
}

absl::StatusOr<View> Localizer::Render(const ViewOptions& options) {
  RenderList render_list;
  if (fix_) render_list.others = front_end_.SubmapsInView(*map_, fix_->component, map_T_camera_);
  return front_end_.Render(std::move(render_list), map_T_camera_, options);
}

}  // namespace voxhub
