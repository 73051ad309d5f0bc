#include "server/frontend/tracker.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "server/frontend/models.h"

namespace voxhub {
namespace {

// Where secondary cameras alone place a frame, the velocity bridges up to this long to their
// stamps. An error in it then comes back as one of the next pose, and grows unless the velocity is
// smoothed over twice that time.
double BridgedS(const PreparedFrame& frame) {
  double longest_s = 0;
  for (const CameraFrame& camera : frame.cameras) {
    if (camera.is_aligned && !frame.cameras.front().is_aligned)
      longest_s = std::max(longest_s,
                           std::abs(ToSeconds(camera.stamp_ns - frame.cameras.front().stamp_ns)));
  }
  return longest_s;
}

// Returns `wanted`, or with `keeps_tilt` the pose at its position that a turn about z alone brings
// nearest to it.
Eigen::Isometry3d MovedTo(const Eigen::Isometry3d& wanted, const Eigen::Isometry3d& pose,
                          bool keeps_tilt) {
  if (!keeps_tilt) return wanted;
  const Eigen::Matrix3d turn = wanted.linear() * pose.linear().transpose();
  const double yaw = std::atan2(turn(1, 0) - turn(0, 1), turn(0, 0) + turn(1, 1));
  Eigen::Isometry3d moved = wanted;
  moved.linear() = ExpSO3({0, 0, yaw}) * pose.linear();
  return moved;
}

}  // namespace

Tracker::Tracker(Rig rig, gpu::Device& device, std::span<gpu::FramePyramid* const> pyramids)
    : window_(std::move(rig)) {
  window_.SetModels(MakeMeasurementModels(window_, device, pyramids));
}

void Tracker::AddSample(const Sample& sample) {
  for (const auto& model : window_.models()) model->AddSample(sample);
}

absl::Status Tracker::CheckReady() const {
  for (const auto& model : window_.models()) RETURN_IF_ERROR(model->CheckReady());
  return absl::OkStatus();
}

void Tracker::Predict(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& map_T_camera) {
  if (window_.frame_count() > 0 && !map_T_camera) return window_.AddFrame(stamp_ns);
  Start(stamp_ns, map_T_camera);
}

void Tracker::Preprocess(PreparedFrame& frame) {
  for (const auto& model : window_.models()) model->Preprocess(frame);
}

Estimate Tracker::Track(PreparedFrame& frame) {
  const MapFit fit = frame.pose_is_given
                         ? MapFit{.registered = true, .reason = TrackingReason::kGiven}
                         : Register(frame);
  return Finish(frame, fit, TrackingState::kLost);
}

Estimate Tracker::TrackWithoutDepth(PreparedFrame& frame) {
  if (frame.pose_is_given) return Track(frame);
  if (frame.starts_map() && !frame.scans.empty())
    return Finish(frame, StartMap(), TrackingState::kLost);
  MapFit fit{.degenerate_directions = AllDirections(), .reason = TrackingReason::kNoDepth};
  if (frame.starts_map() || !RegisterWithoutDepth(frame, fit)) SolveWithoutMap(fit);
  return Finish(frame, fit,
                frame.starts_map() ? TrackingState::kOdometryOnly : TrackingState::kLost);
}

std::optional<Estimate> Tracker::TrackSparsely(PreparedFrame& frame) {
  MapFit fit{.degenerate_directions = AllDirections()};
  frame.cameras.swap(frame.cameras_without_depth);
  if (!RegisterWithoutDepth(frame, fit)) {
    frame.cameras.swap(frame.cameras_without_depth);
    return std::nullopt;
  }
  fit.reason = TrackingReason::kAligned;
  return Finish(frame, fit, TrackingState::kLost);
}

bool Tracker::RegisterWithoutDepth(PreparedFrame& frame, MapFit& fit) {
  for (const auto& model : window_.models()) model->MeasureWithoutDepth(frame, fit);
  if (!fit.registered) return false;
  window_.Step();
  window_.newest().fully_observed = fit.degenerate_directions.empty();
  RejectOutliers(fit);
  window_.Step();
  return true;
}

Estimate Tracker::Propagate(TrackingState unaided, TrackingReason reason) {
  MapFit fit{.reason = reason};
  SolveWithoutMap(fit);
  PreparedFrame nothing;
  return Finish(nothing, fit, unaided);
}

MapFit Tracker::Register(PreparedFrame& frame) {
  MapFit fit;
  window_.newest().map_factors.clear();
  for (const auto& model : window_.models()) model->Measure(frame, fit);
  // A camera may first see something when a scanner's map has long begun.
  if (frame.volumes.empty() && !fit.registered && window_.rig().builds_map) return StartMap();
  if (!fit.registered) {
    window_.newest().map_factors.clear();
    SolveWithoutMap(fit);
    return fit;
  }
  window_.newest().fully_observed = fit.degenerate_directions.empty();
  if (RejectOutliers(fit)) window_.Step();
  for (const auto& model : window_.models()) model->Verify(frame, fit);
  return fit;
}

MapFit Tracker::StartMap() {
  window_.FixNewestPose();
  return {.registered = true, .restarted = true, .reason = TrackingReason::kFirstFrame};
}

bool Tracker::RejectOutliers(const MapFit& fit) {
  bool any = false;
  for (const auto& model : window_.models()) any |= model->RejectOutliers(fit);
  return any;
}

void Tracker::SolveWithoutMap(MapFit& fit) {
  fit.degenerate_directions = AllDirections();
  if (window_.frame_count() == 1) return;
  window_.Step();
  RejectOutliers(fit);
}

Estimate Tracker::Finish(PreparedFrame& frame, const MapFit& fit, TrackingState unaided) {
  const bool measured = window_.motion().measured;
  const bool has_readings =
      !frame.cameras.empty() ||
      (!frame.scans.empty() &&
       std::ranges::none_of(frame.cameras_without_depth, &CameraFrame::skips_dense));
  Estimate estimate{
      .state = fit.registered && fit.reason != TrackingReason::kAmbiguous ? TrackingState::kTracking
               : measured ? TrackingState::kOdometryOnly
                          : unaided,
      // Odometry may carry a robot into new ground, but not over what the map already holds.
      .should_integrate = has_readings && !fit.contradicted && (fit.registered || measured),
      .degenerate_directions = fit.degenerate_directions,
      .reason = fit.reason,
      .fit = fit.figures};
  window_.newest().integrated = estimate.should_integrate;
  const Extrinsics camera = window_.rig().body_T_camera();
  estimate.covariance = window_.smoother().CovarianceOf(
      6, camera.InLocal(window_.values(), window_.newest().index).jacobian);
  if (window_.frame_count() > 1) Advance(estimate, frame, fit);
  estimate.covariance += drift_.covariance();
  // Without odometry, nothing bounds the drift along a direction that stays degenerate.
  constexpr double kMaxUnaidedSigmaM = 0.1;
  if (estimate.state == TrackingState::kTracking && !measured &&
      !fit.degenerate_directions.empty() &&
      estimate.covariance.diagonal().head<3>().sum() > kMaxUnaidedSigmaM * kMaxUnaidedSigmaM) {
    estimate.state = TrackingState::kLost;
    estimate.reason = TrackingReason::kAmbiguous;
  }

  for (const auto& model : window_.models()) model->Update(frame, fit, estimate.should_integrate);
  Report(estimate);
  if (estimate.state != TrackingState::kTracking) estimate.degenerate_directions = AllDirections();
  return estimate;
}

// Carries the velocity, the smooth pose and the drift over the step to the newest frame.
void Tracker::Advance(Estimate& estimate, const PreparedFrame& frame, const MapFit& fit) {
  // A camera that is lost slows to a halt, near where it may find the map again.
  constexpr double kLostDecay = 0.7;
  const Values& values = window_.values();
  WindowFrame& now = window_.newest();
  const WindowFrame& last = window_.frame(now.index - 1);
  const bool lost = estimate.state == TrackingState::kLost && !fit.registered;
  const Vector6d velocity =
      VelocityOf(Local(window_.base().StepTo(values, now.index)), now.elapsed_s);
  const double bridged_s = BridgedS(frame);
  const double rate = bridged_s > 0 ? now.elapsed_s / (now.elapsed_s + 2 * bridged_s) : 1;
  window_.velocity = lost ? Vector6d(kLostDecay * window_.velocity)
                          : Vector6d((1 - rate) * window_.velocity + rate * velocity);
  now.lost_s = lost ? last.lost_s + now.elapsed_s : 0;

  const Eigen::Isometry3d body_T_camera = window_.rig().body_T_camera();
  const Eigen::Isometry3d last_T_camera = Extrinsics(body_T_camera).StepTo(values, now.index);
  smooth_.Advance(last_T_camera, window_.local_T_camera(), now.elapsed_s);
  drift_.Move(last_T_camera);
  if (!now.integrated) return;
  const Matrix6d step =
      TransformCovariance(body_T_camera.inverse(), window_.motion().BodyCovariance(values));
  drift_.AddIntegratedFrame(step, estimate.degenerate_directions);
  estimate.unseen_covariance = DegenerateDrift::Along(estimate.degenerate_directions,
                                                      last.integrated ? step : estimate.covariance);
}

void Tracker::Report(Estimate& estimate) const {
  const Values& values = window_.values();
  estimate.map_T_local = values.pose(kMapFromLocal);
  estimate.local_T_camera = window_.local_T_camera();
  estimate.smooth_T_camera = window_.start_T_local * smooth_.pose();
  estimate.base_T_camera = window_.base().body_T_sensor(values, window_.newest().index).inverse() *
                           window_.rig().body_T_camera();
  estimate.tilt_sigma_rad = window_.TiltSigmaRad();
  for (const auto& model : window_.models()) model->Report(estimate);
}

// The map's frame is the base's at the start, or else that of a level camera, unless a model knows
// better.
void Tracker::Start(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& map_T_camera) {
  const Rig& rig = window_.rig();
  Values values;
  InitialPose initial{rig.has_base() ? Eigen::Isometry3d::Identity() : OpticalRotation()};
  if (map_T_camera) initial.tilt_sigma_rad = 0;
  for (const auto& model : window_.models()) model->Initialize(stamp_ns, values, initial);
  const Eigen::Isometry3d body_T_base = window_.base().body_T_sensor(values, 0);
  const Eigen::Isometry3d camera_T_base = rig.body_T_camera().inverse() * body_T_base;
  if (map_T_camera) {
    initial = {*map_T_camera * rig.body_T_camera().inverse() * body_T_base, 0};
  } else if (start_near_) {
    initial.map_T_base = MovedTo(*start_near_, initial.map_T_base * camera_T_base.inverse(),
                                 /*keeps_tilt=*/initial.tilt_sigma_rad.has_value()) *
                         camera_T_base;
  }

  Eigen::Isometry3d map_T_local(Eigen::Translation3d(initial.map_T_base.translation()));
  if (window_.frame_count() == 0) {
    window_.start_T_local = map_T_local;
  } else {
    // Submaps may stand in the local frame already.
    map_T_local = window_.values().pose(kMapFromLocal);
    const WindowFrame& last = window_.newest();
    const Eigen::Isometry3d map_T_last =
        map_T_local * window_.base().local_T_sensor(window_.values(), last.index);
    window_.velocity = VelocityOf(Local(map_T_last.inverse() * initial.map_T_base),
                                  ToSeconds(stamp_ns - last.stamp_ns));
  }
  values.Set(kMapFromLocal, map_T_local);
  values.Set(BodyPose(0), map_T_local.inverse() * initial.map_T_base * body_T_base.inverse());
  window_.Restart(0, stamp_ns, std::move(values), initial.tilt_sigma_rad.value_or(0),
                  SlidingWindow::Parameters::kReset);
  smooth_.Reset(window_.local_T_camera());
  drift_ = {};
}

Tracker::State Tracker::Save() const {
  State state{.stamp_ns = window_.newest().stamp_ns,
              .start_T_local = window_.start_T_local,
              .local_T_smooth = smooth_.pose(),
              .velocity = window_.velocity,
              .tilt_sigma_rad = window_.TiltSigmaRad()};
  for (const auto& [key, value, offset] : window_.values().entries()) {
    if (!key.has_frame()) state.values.Set(key, value);
    if (key.frame() == window_.newest().index) state.values.Set({key.name(), 0}, value);
  }
  for (const auto& model : window_.models()) model->Save(state.models);
  return state;
}

Estimate Tracker::Restore(const State& state) {
  window_.start_T_local = state.start_T_local;
  window_.velocity = state.velocity;
  window_.Restart(0, state.stamp_ns, state.values, state.tilt_sigma_rad,
                  SlidingWindow::Parameters::kKeep);
  window_.newest().integrated = true;
  smooth_.Reset(state.local_T_smooth);
  for (const auto& model : window_.models()) model->Restore(state.models);
  Estimate estimate;
  Report(estimate);
  return estimate;
}

}  // namespace voxhub
