#include "server/frontend/local_mapper.h"

#include <algorithm>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/bundle/sketch.h"
#include "server/frontend/checkpoint.h"

namespace voxhub {
namespace {

// In a row, in a hurry. Keyframes hold all surfaces, so the others only smooth them.
constexpr int kMaxSkippedIntegrations = 3;

// Returns a frame's pose as the store has it now. All else is taken from the checkpoint's frame,
// whose estimate is `last`.
FramePose MissedPose(const PlacedPose& placed, const Estimate& last, TrajectoryId component) {
  const Eigen::Isometry3d map_T_camera = placed.map_T_submap * placed.pose.submap_T_camera;
  Estimate estimate{
      .state = placed.pose.state,
      .map_T_local = Eigen::Isometry3d::Identity(),
      .local_T_camera = map_T_camera,
      .smooth_T_camera = last.smooth_T_camera * last.map_T_camera().inverse() * map_T_camera,
      .covariance = last.covariance,
      .odometry_clock_offset_s = last.odometry_clock_offset_s,
      .gyroscope_bias = last.gyroscope_bias,
      .accelerometer_bias = last.accelerometer_bias,
      .imu_clock_offset_s = last.imu_clock_offset_s};
  if (estimate.state != TrackingState::kTracking) estimate.degenerate_directions = AllDirections();
  return {placed.pose.frame.number, placed.pose.stamp_ns, std::move(estimate), component};
}

}  // namespace

LocalMapper::LocalMapper(const std::shared_ptr<BackendThread>& backend, TrajectoryId trajectory,
                         const Assumptions& assumptions, Pacing pacing,
                         std::shared_ptr<const Articulation> articulation, const Options& options)
    : map_(backend->map()),
      trajectory_(trajectory),
      front_end_(*map_,
                 {map_->SensorsOf(trajectory), assumptions, std::move(articulation), options}),
      submaps_(*map_, trajectory, front_end_.device(), front_end_.pyramid(), options.map),
      keyframe_selector_(options.frontend),
      constraints_(trajectory, front_end_.rig()),
      backend_(backend, trajectory, pacing),
      origin_T_given_(map_->OriginOf(kFirstTrajectory).inverse()) {}

absl::StatusOr<LocalMapper::Resumption> LocalMapper::Resume(uint64_t answered_frame) {
  constexpr int kMaxMissedPoses = 1000;
  RETURN_IF_ERROR(CheckStanding());
  RETURN_IF_ERROR(map_->writer().Flush());
  const absl::StatusOr<std::string> bytes = map_->store().ReadCheckpoint(trajectory_);
  if (absl::IsNotFound(bytes.status())) return Resumption();
  RETURN_IF_ERROR(bytes.status());
  ASSIGN_OR_RETURN(const Checkpoint checkpoint, DecodeCheckpoint(*bytes));
  ASSIGN_OR_RETURN(Estimate last,
                   front_end_.Restore(checkpoint.frame_number, checkpoint.front_end));
  ASSIGN_OR_RETURN(
      const ResumeContext context,
      backend_.backend().Resume({trajectory_, checkpoint.frame_number}, last.map_T_camera()));

  resumed_frame_ = checkpoint.frame_number;
  backend_.Resume(context.correction);
  const Eigen::Isometry3d trajectory_T_local = last.map_T_local;
  submaps_.SetPrevious(context.submap, context.grids,
                       context.trajectory_T_submap.inverse() * trajectory_T_local);
  constraints_.Restore(checkpoint.constraints, context.anchor,
                       trajectory_T_local.inverse() * context.trajectory_T_anchor,
                       last.local_T_camera);

  RETURN_IF_ERROR(map_->writer().Flush());
  ASSIGN_OR_RETURN(
      const std::vector<PlacedPose> missed,
      map_->ReadPoses({trajectory_, std::min(answered_frame, resumed_frame_)}, kMaxMissedPoses));
  last.covariance = checkpoint.covariance;
  last.MoveBy(context.correction.map_T_trajectory);
  Resumption resumption{resumed_frame_};
  for (const PlacedPose& pose : missed)
    resumption.missed_poses.push_back(MissedPose(pose, last, context.correction.component));
  return resumption;
}

absl::Status LocalMapper::CheckStanding() {
  const Standing before = std::exchange(standing_, map_->site()->StandingOf(trajectory_));
  if (standing_ == Standing::kDropped)
    return absl::FailedPreconditionError("an operator has dropped this stream from the map");
  if (standing_ == Standing::kQuarantined && before != standing_)
    front_end_.Warn(absl::StrCat(
        "the stream contradicts the map at length, and is quarantined; check its poses, and then "
        "`voxhub edit accept` or `voxhub edit drop` trajectory ",
        static_cast<uint32_t>(trajectory_)));
  return absl::OkStatus();
}

absl::StatusOr<FramePose> LocalMapper::AddFrame(Frame frame, OnTracked on_tracked) {
  RETURN_IF_ERROR(StoreStatus());
  RETURN_IF_ERROR(CheckStanding());
  ASSIGN_OR_RETURN(PreparedFrame prepared, front_end_.Decode(frame));
  backend_.Poll();
  const auto [component, map_T_trajectory, placed_submap] = backend_.correction();
  const absl::Time start = SteadyNow();

  const double scene_depth_m =
      prepared.cameras.empty() ? 0 : UsualDepthM(prepared.cameras.front().images.depth_m);
  if (!front_end_.sensors().has_camera && !prepared.scans.empty())
    submap_scale_ = std::clamp(prepared.scans.front().scan.usual_range_m, 2.0f, 15.0f);
  std::optional<Eigen::Isometry3d> given;  // It is relative to the first trajectory's origin.
  if (frame.map_T_camera) {
    given = origin_T_given_ * *frame.map_T_camera;
    frame.map_T_camera = map_T_trajectory.inverse() * map_->OriginOf(kFirstTrajectory) * *given;
  }
  FrontEnd::Result tracked = front_end_.Track(frame, std::move(prepared), submaps_.Model());
  const Estimate& estimate = tracked.estimate;
  FramePose pose{frame.number, frame.stamp_ns, estimate, given ? kFirstTrajectory : component};
  pose.estimate.MoveBy(map_T_trajectory);
  // It fits its new submap, but where that lies in the map is still a guess.
  if (placed_submap < lost_submap_ && !given) {
    pose.estimate.state = TrackingState::kLost;
    pose.estimate.reason = TrackingReason::kNotLocalized;
    pose.estimate.degenerate_directions = AllDirections();
  } else {
    pose.scans = std::move(tracked.scans);
  }
  pose.dynamic_mask = tracked.dynamic_mask;
  pose.mapping_time = pose.tracking_time = SteadyNow() - start;
  on_tracked(pose);

  if (frame.hint && frame.hint->component != TrajectoryId{})
    hint_ = {frame.hint->component, frame.hint->map_T_camera * estimate.map_T_camera().inverse()};
  if (frame.fix && estimate.state != TrackingState::kLost) {
    fix_ = frame.fix;
    fix_->antenna = estimate.local_T_camera * fix_->antenna;
  }
  constraints_.Advance(estimate);
  const bool lost = IsLost(frame.stamp_ns, tracked);
  if (lost) {
    tracked.estimate.should_integrate = false;
    tracked.frames.clear();
    tracked.placed_scans.clear();
    fix_.reset();
  }
  ChooseSubmap(frame, estimate, lost);
  submap_T_camera_ = submaps_.active_T_local() * estimate.local_T_camera;
  scene_change_.Note(tracked.dynamic_mask, options().backend.clearing
                                               ? submaps_.Decay(frame.stamp_ns, tracked.frames)
                                               : std::vector<CarvingEvent>());
  const bool is_keyframe = NeedsKeyframe(frame.stamp_ns, tracked, scene_depth_m);
  if (!tracked.frames.empty() &&
      (is_keyframe || !frame.degraded || ++skipped_integrations_ > kMaxSkippedIntegrations)) {
    submaps_.Integrate(tracked.frames);
    skipped_integrations_ = 0;
  }
  submaps_.Integrate(tracked.placed_scans,
                     {tracked.images, front_end_.sensors().camera, estimate.local_T_camera});
  Record(frame, tracked, given, is_keyframe);
  pose.mapping_time = SteadyNow() - start;
  pose.is_keyframe = is_keyframe;
  return pose;
}

absl::Status LocalMapper::AddDetail(Frame detail) {
  const Sensors& sensors = front_end_.sensors();
  MapChanges changes{
      .details = {
          {{trajectory_, detail.number}, 0, std::move(detail.depth), std::move(detail.color)}}};
  for (SecondaryFrame& other : detail.others) {
    changes.details.push_back({{trajectory_, detail.number},
                               other.camera,
                               std::move(other.depth),
                               std::move(other.color)});
  }
  for (const DetailRecord& record : changes.details) {
    if (record.camera > sensors.others.size()) return Invalid("there is no camera ", record.camera);
    if (record.depth.data.empty()) return Invalid("the depth image is missing");
    const Sensors& camera = sensors.CameraAt(record.camera);
    RETURN_IF_ERROR(CheckDecodable(record.depth, record.color, camera));
  }
  map_->writer().WaitForRoom();
  map_->writer().Add(std::move(changes));
  return absl::OkStatus();
}

bool LocalMapper::NeedsKeyframe(int64_t stamp_ns, const FrontEnd::Result& tracked,
                                double scene_depth_m) {
  if (!tracked.estimate.should_integrate) return false;
  if (tracked.frames.empty()) {
    return !tracked.placed_scans.empty() &&
           keyframe_selector_.AcceptsScan(stamp_ns, submap_T_camera_,
                                          tracked.placed_scans.front().scan.usual_range_m);
  }
  if (keyframe_selector_.Accepts(stamp_ns, submap_T_camera_, scene_depth_m)) return true;
  const gpu::LowResFrame* low_res = tracked.frames.front().low_res;
  return low_res != nullptr &&
         scene_change_.NeedsKeyframe(stamp_ns, *low_res, tracked.dynamic_mask, submap_T_camera_);
}

// A robot that is lost goes on mapping in a new submap, which loops then place.
bool LocalMapper::IsLost(int64_t stamp_ns, const FrontEnd::Result& tracked) {
  // At a low rate, this leaves a few tries to find the map again.
  constexpr int kMinLostFrames = 5;
  // Over a longer way, wheels can slip by more than ICP reaches. In a corridor it then fits as well
  // at the wrong place.
  constexpr double kMaxBlindWayM = 0.5;
  const Estimate& estimate = tracked.estimate;
  // A blank frame says nothing against the model, so that is not given up.
  const bool fits = estimate.should_integrate || tracked.blank || !submaps_.started();
  if (fits) last_integrable_ns_ = stamp_ns;
  unintegrable_frames_ = fits ? 0 : unintegrable_frames_ + 1;
  if (!tracked.blank && constraints_.blind_way_m() > kMaxBlindWayM)
    return !estimate.IsConfirmedByCorners() && estimate.reason != TrackingReason::kGiven;
  return unintegrable_frames_ >= kMinLostFrames &&
         stamp_ns - last_integrable_ns_ > std::llround(1e9 * options().frontend.max_lost_s);
}

void LocalMapper::ChooseSubmap(const Frame& frame, const Estimate& estimate, bool lost) {
  if (submaps_.started()) submaps_.Follow(estimate.map_T_local);
  const bool afresh = lost || (!submaps_.started() && !submaps_.previous());
  // Frames that see nothing stay with the last keyframe before them.
  // Within a submap the stamps rise.
  const bool is_full =
      front_end_.TakeClockSetback() || !submaps_.started() ||
      map_->ShouldFinish(submaps_.active_id()) ||
      (estimate.should_integrate && (submaps_.IsFull(estimate.local_T_camera, submap_scale_) ||
                                     submap_limits_.IsReached(options().map, submap_scale_)));
  if (!lost && !is_full) return;

  const bool is_unplaced = lost && !constraints_.Break();
  if (afresh) last_integrable_ns_ = frame.stamp_ns;
  FinishSubmap();
  submaps_.Open(
      estimate.map_T_local, estimate.local_T_camera,
      afresh ? ActiveSubmaps::Continuity::kBroken : ActiveSubmaps::Continuity::kContinuous);
  keyframe_selector_ = KeyframeSelector(options().frontend, afresh);
  scene_change_ = {};
  submap_limits_ = {};
  if (is_unplaced) lost_submap_ = submaps_.active_id();
  const Eigen::Isometry3d local_T_submap = submaps_.active_T_local().inverse();
  const ConstraintRecord attachment =
      constraints_.AttachSubmap(submaps_.active_id(), local_T_submap);
  map_->writer().Add({.constraints = {{attachment.id, attachment}}});
  SubmapOpened opened{submaps_.active_id(),
                      estimate.map_T_local * local_T_submap,
                      submaps_.previous_id(),
                      attachment,
                      options().backend,
                      backend_.is_live() || parent_.has_value(),
                      is_unplaced};
  if (parent_ && afresh && !lost)
    opened.shared_frame = {{*parent_, frame.number}, estimate.map_T_camera()};
  backend_.Submit(std::move(opened));
}

void LocalMapper::FinishSubmap() {
  if (submaps_.started()) backend_.Submit(SubmapFinished{submaps_.Finish()});
}

void LocalMapper::Record(Frame& frame, const FrontEnd::Result& tracked,
                         const std::optional<Eigen::Isometry3d>& given, bool is_keyframe) {
  const Estimate& estimate = tracked.estimate;
  const PoseRecord pose{
      {trajectory_, frame.number},
      frame.stamp_ns,
      submaps_.active_id(),
      submap_T_camera_,
      estimate.state,
      tracked.motion,
      static_cast<uint8_t>(estimate.state == TrackingState::kTracking ? TrackingReason::kUnknown
                                                                      : estimate.reason)};
  MapChanges changes{.poses = interpolator_.Add(pose)};
  std::optional<KeyframeTaken> keyframe;
  if (tracked.raw != nullptr && sketch_selector_.Accepts(estimate) && !is_keyframe)
    changes.sketches = {{pose.frame, EncodeSketch(*tracked.raw)}};
  if (is_keyframe) {
    submaps_.Carve(tracked.frames, tracked.placed_scans);
    if (!given) submap_limits_.AddKeyframe(submap_T_camera_);
    keyframe = {pose, estimate.map_T_camera(), constraints_.AddKeyframe(pose, estimate, given),
                front_end_.MakeKeyframe(trajectory_, frame)};
    if (tracked.frames.empty()) {
      keyframe->images = {.frame = pose.frame, .scans = std::move(keyframe->images->scans)};
    } else if (const gpu::LowResFrame* low_res = tracked.frames.front().low_res) {
      keyframe->may_clear = options().backend.clearing;
      keyframe->carving_events = scene_change_.AddKeyframe(frame.stamp_ns, *low_res,
                                                           tracked.dynamic_mask, submap_T_camera_);
    }
    keyframe->hint = std::exchange(hint_, std::nullopt);
    if ((keyframe->fix = std::exchange(fix_, std::nullopt))) {
      keyframe->fix->antenna = estimate.local_T_camera.inverse() * keyframe->fix->antenna;
      changes.documents[DocumentKey::Of(DocumentKind::kPositionFix, pose.frame)] =
          EncodePositionFix(*keyframe->fix);
    }
    keyframe->sensors = front_end_.CalibratedSensors();
    changes.keyframes = {*keyframe->images};
    for (const ConstraintRecord& constraint : keyframe->constraints)
      changes.constraints[constraint.id] = constraint;
  }
  changes.checkpoints[trajectory_] =
      EncodeCheckpoint({frame.number, estimate.covariance, front_end_.Save(), constraints_.Save()});
  map_->writer().WaitForRoom();
  map_->writer().Add(std::move(changes));
  if (keyframe) backend_.Submit(*std::move(keyframe));
}

absl::StatusOr<View> LocalMapper::Render(const ViewOptions& options) {
  const SubmapRef active = map_->FindSubmap(submaps_.active_id()).value();
  const Eigen::Isometry3d map_T_camera = active.map_T_submap * submap_T_camera_;
  RenderList render_list{{{active.id, active.map_T_submap, submaps_.active()}},
                         front_end_.SubmapsInView(*map_, trajectory_, map_T_camera)};
  // The one before need not be paged in, unless it was rebuilt.
  const auto previous = std::ranges::find_if(render_list.others, [this](const SubmapRef& submap) {
    return submap.id == submaps_.previous_id() && submap.generation == 0;
  });
  if (previous != render_list.others.end()) {
    render_list.resident.push_back({previous->id, previous->map_T_submap, submaps_.previous()});
    render_list.others.erase(previous);
  }
  return front_end_.Render(std::move(render_list), map_T_camera, options);
}

uint64_t LocalMapper::DurableFrame() const {
  return std::max(resumed_frame_, map_->writer().DurableFrame(trajectory_));
}

void LocalMapper::Close(bool broken) {
  FinishSubmap();
  backend_.Close(broken);
}

absl::Status LocalMapper::Finish() {
  Close(/*broken=*/false);
  backend_.Poll();
  RETURN_IF_ERROR(map_->writer().Flush());
  return backend_.status();
}

}  // namespace voxhub
