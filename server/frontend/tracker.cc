#include "server/frontend/tracker.h"

#include <algorithm>
#include <utility>

#include "server/estimation/priors.h"
#include "server/frontend/arm/arm_priors.h"
#include "server/frontend/arm/self_alignment.h"
#include "server/frontend/constant_velocity_factor.h"
#include "server/frontend/dense/wide_baseline.h"
#include "server/frontend/wheel/floor_factor.h"

namespace voxhub {
namespace {

// The frames that the prior does not cover. A sample that is later than this many is not used.
constexpr int kOpenFrames = 4;
// A fused frame is part of the model, so it is never far from it, however free it was.
constexpr double kMaxIntegratedSigma = 0.01;
constexpr double kMaxLostSigma = 1;
// Without odometry, a slope too faint to be sure of is still better than coasting.
constexpr double kUnaidedDegenerateShare = 0.1;

}  // namespace

Tracker::Tracker(gpu::Device& device, const gpu::FramePyramid& frame, Segmenter* segmenter,
                 const Sensors& sensors, const Assumptions& assumptions,
                 const Articulation* articulation)
    : camera_(sensors.camera),
      articulation_(articulation),
      body_T_camera_(BodyFromCamera(sensors, articulation)),
      base_(Extrinsics::OfBase(articulation)),
      mount_is_a_guess_(articulation != nullptr && articulation->calibrate),
      assumptions_(assumptions),
      segmenter_(segmenter),
      sensors_(sensors, articulation, warnings_),
      view_(device, frame),
      background_(device, frame),
      compass_(sensors, body_T_camera_),
      window_(StartWindow({.local_T_body = {Eigen::Isometry3d::Identity()}}, 0)) {}

absl::Status Tracker::CheckReady() const {
  const std::optional<Encoders>& encoders = sensors_.encoders();
  return encoders ? encoders->CheckReady() : absl::OkStatus();
}

void Tracker::Expect(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& map_T_camera) {
  if (!moments_.empty() && !map_T_camera) return Predict(stamp_ns);
  Start(stamp_ns, map_T_camera);
  // The prior covers the first frame, so what is seen of the hull needs a second at the same time.
  if (articulation_ == nullptr) return;
  Predict(stamp_ns);
  window_.state().local_T_body.back() = state().local_T_body.front();
  Pin();
}

void Tracker::LookAtBody(std::span<const SelfFilter> views) {
  // From a mount that is far off, the hull would be matched with anything.
  moments_.back().body =
      AlignToSelf(*articulation_, mount_is_a_guess_ ? views.subspan(1) : views, window_, Factors());
}

Estimate Tracker::Track(FrameImages images, const std::vector<gpu::PlacedVolume>& model,
                        std::span<const SecondaryCamera> sides) {
  const int64_t stamp_ns = moments_.back().stamp_ns;
  const auto begin = [&](Segmenter* segmenter, const Extrinsics& camera) {
    if (segmenter == nullptr) return;
    if (model.empty()) segmenter->Forget();
    segmenter->Begin(stamp_ns, camera.local_T_it(state()));
  };
  begin(segmenter_, body_T_camera_);
  for (const SecondaryCamera& side : sides) begin(side.segmenter, side.camera);
  Outcome outcome{.should_integrate = true};
  if (model.empty()) {
    background_.Start(stamp_ns, Camera());
    Pin();
    compass_.Forget();
  } else {
    const State predicted = state();
    outcome = Locate(images, model, sides);
    if (segmenter_ != nullptr && outcome.state == TrackingState::kTracking &&
        !sensors_.base_is_fixed())
      Challenge(model, predicted, outcome);
  }
  if (outcome.should_integrate) {
    if (assumptions_.manhattan) compass_.Settle(images.depth_m, window_);
    sighting_ = {std::move(images), Camera()};
  }
  return Conclude(std::move(outcome));
}

Estimate Tracker::Coast(TrackingState unaided) { return Conclude(Unseen(unaided, false)); }

Extrinsics Tracker::MountAt(int64_t stamp_ns, const Extrinsics& camera) const {
  const int64_t frame_ns = moments_.back().stamp_ns;
  const std::optional<Encoders>& encoders = sensors_.encoders();
  return camera.Later(Retract(ToSeconds(stamp_ns - frame_ns) * velocity_),
                      encoders ? encoders->Steps(frame_ns, stamp_ns, state()) : Eigen::VectorXd());
}

void Tracker::Predict(int64_t stamp_ns) {
  if (state().frame_count() - window_.first_open_frame() == kOpenFrames) Slide();
  moments_.push_back({.stamp_ns = stamp_ns, .velocity_before = velocity_});
  window_.state().RepeatFrame();
  step_ = sensors_.StepTo(state().newest(), moments_, state());
  step_.Apply(window_.state());
}

void Tracker::Slide() {
  const int frame = window_.first_open_frame();
  const double elapsed_s = ToSeconds(moments_[frame].stamp_ns - moments_[frame - 1].stamp_ns);
  const bool integrated = moments_[frame].integrated;
  if (window_.Absorb(FactorsOf(frame))) moments_.pop_front();
  window_.BoundPoses(integrated ? kMaxIntegratedSigma : kMaxLostSigma);
  Age(window_, elapsed_s);
  if (articulation_ != nullptr) AgeArm(window_, *articulation_, elapsed_s);
  sensors_.ForgetBefore(moments_.front().stamp_ns);
}

std::vector<Factor> Tracker::FactorsOf(int frame) const {
  std::vector<Factor> factors = sensors_.StepTo(frame, moments_, state()).factors;
  if (OnFloor()) factors.emplace_back(FloorFactor{start_T_local_.translation().z(), base_});
  for (const std::vector<Factor>* seen : {&moments_[frame].vision, &moments_[frame].body})
    factors.insert(factors.end(), seen->begin(), seen->end());
  return factors;
}

SlidingWindow::Factors Tracker::Factors() const {
  SlidingWindow::Factors factors(state().frame_count());
  for (int frame = window_.first_open_frame(); frame < state().frame_count(); ++frame) {
    factors[frame] = FactorsOf(frame);
  }
  return factors;
}

// The first frame of a model is exactly where it is put.
void Tracker::Pin() {
  constexpr double kInformation = 1e8;
  moments_.back().vision = {
      HessianFactor({kInformation * Matrix6d::Identity()}, Camera(), body_T_camera_)};
  window_.Step(Factors());
  view_.Expire();
}

Tracker::Outcome Tracker::Locate(const FrameImages& images,
                                 const std::vector<gpu::PlacedVolume>& model,
                                 std::span<const SecondaryCamera> sides) {
  SlidingWindow::Factors factors = Factors();
  const std::optional<ManhattanFactor> walls = compass_.Read(images.depth_m, state());
  if (walls) factors.back().emplace_back(*walls);
  const SideEvidence aside = AlignSideViews(sides, model, body_T_camera_, window_, factors);
  factors.back().insert(factors.back().end(), aside.factors.begin(), aside.factors.end());

  Moment& now = moments_.back();
  now.vision = aside.factors;
  const State predicted = state();
  const Alignment alignment = Search(images, model, factors);
  Outcome outcome{TrackingState::kTracking, true, AllDirections()};
  if (alignment.fit() >= AlignmentQuality::kWeak && alignment.factor) {
    gain_ = alignment.term.gain;
    now.vision.emplace_back(*alignment.factor);
    outcome.degenerate_directions = alignment.degeneracy.DegenerateDirections(alignment.term);
  } else {
    window_.state() = predicted;
    // Other sensors may carry a robot into new ground, but not over what the map already holds.
    outcome.should_integrate = alignment.fit() == AlignmentQuality::kNoOverlap;
    if (now.vision.empty())
      return Unseen(TrackingState::kLost, step_.from_odometry && outcome.should_integrate);
  }
  outcome.degenerate_directions = aside.StillFree(outcome.degenerate_directions);

  // The other sensors have had their say. Those that the pixels belie now lose it.
  now.fully_seen = outcome.degenerate_directions.empty();
  const bool walls_agree = walls && (*walls)(state(), state().frame_count() - 1).value.norm() <
                                        ManhattanFactor::kMaxSigmas;
  if (walls_agree) now.vision.emplace_back(*walls);
  outcome.along_walls = walls_agree;
  sensors_.Check(state(), moments_);
  if (now.slipping || (walls && !walls_agree)) window_.Step(Factors());
  return outcome;
}

// Aligns from the prediction, and from other starts while the result is in doubt. Leaves the window
// at the best.
Alignment Tracker::Search(const FrameImages& images, const std::vector<gpu::PlacedVolume>& model,
                          const SlidingWindow::Factors& factors) {
  const AlignmentOptions options{body_T_camera_, gain_,
                                 step_.from_odometry ? 0 : kUnaidedDegenerateShare, segmenter_};
  const State predicted = state();
  view_.Update(model, Camera());
  Alignment best = Align(view_, window_, factors, options);
  if (best.fit() == AlignmentQuality::kGood) return best;

  const auto try_from = [&](const Eigen::Isometry3d& local_T_body, SlidingWindow::Factors with) {
    SlidingWindow trial = window_;
    trial.state() = predicted;
    trial.state().local_T_body.back() = local_T_body;
    view_.Expire();
    view_.Update(model, local_T_body * body_T_camera_);
    Alignment alignment = Align(view_, trial, std::move(with), options);
    if (alignment.score() <= best.score()) return;
    best = std::move(alignment);
    window_ = std::move(trial);
  };
  // Perhaps the motion was too large for pixels to find their partners.
  if (sighting_ && !sensors_.base_is_fixed()) {
    if (const auto pairs = MatchWideBaseline(sighting_->images, images, camera_,
                                             best.degeneracy.normal_spread())) {
      const Eigen::Isometry3d local_T_camera = sighting_->local_T_camera * pairs->then_T_now;
      SlidingWindow::Factors with_pairs = factors;
      with_pairs.back().emplace_back(
          HessianFactor({pairs->information}, local_T_camera, body_T_camera_));
      try_from(local_T_camera * body_T_camera_.inverse(), std::move(with_pairs));
    }
  }
  // Perhaps the view was out of date, or the camera has stopped or turned back.
  if (best.fit() != AlignmentQuality::kGood) {
    try_from(predicted.local_T_body.rbegin()[step_.from_odometry || step_.gyroscope ? 0 : 1],
             factors);
  }
  return best;
}

// Starts afresh from the pose by the background alone, if that is clearly another, or the odometry
// clearly prefers it. Till then, frames at which the two part are kept from smearing the model.
void Tracker::Challenge(const std::vector<gpu::PlacedVolume>& model, const State& predicted,
                        Outcome& outcome) {
  // The warp of a real camera's depth puts near and far apart by up to half of the second.
  constexpr double kDoubtfulGapM = 0.01;
  constexpr double kClearGapM = 0.04;
  constexpr double kClearObjection = 16;
  const int64_t stamp_ns = moments_.back().stamp_ns;
  const std::optional<Eigen::Isometry3d> local_T_camera =
      background_.Locate(stamp_ns, model, view_, *segmenter_, Camera());
  if (!local_T_camera) return;
  State rival = predicted;
  rival.local_T_body.back() = *local_T_camera * body_T_camera_.inverse();
  const auto objection = [this](const State& to) {
    return step_.motion(to, to.frame_count() - 1).value.squaredNorm();
  };
  const double distance_m = (local_T_camera->translation() - Camera().translation()).norm();
  const bool wins =
      (distance_m > kClearGapM && (!step_.from_odometry || moments_.back().slipping)) ||
      (step_.from_odometry && objection(state()) > kClearObjection + 4 * objection(rival));
  if (!wins) {
    if (distance_m > kDoubtfulGapM && background_.IsYoung(stamp_ns))
      outcome.should_integrate = false;
    return;
  }
  segmenter_->TrustOnlyFar(true);
  // While they are unknown, the sensors' parameters take up a part of the error.
  if (background_.IsYoung(stamp_ns)) rival.parameters.setZero();
  Restart(stamp_ns, std::move(rival), window_.TiltSigmaRad());
  velocity_.setZero();
  compass_.Forget();
  outcome = {.should_integrate = true};
}

Tracker::Outcome Tracker::Unseen(TrackingState unaided, bool should_integrate) {
  if (state().frame_count() > 1) {
    window_.Step(Factors());
    sensors_.Check(state(), moments_);
  }
  return {step_.from_odometry ? TrackingState::kOdometryOnly : unaided, should_integrate,
          AllDirections()};
}

Estimate Tracker::Conclude(Outcome outcome) {
  Moment& now = moments_.back();
  now.integrated = outcome.should_integrate;
  const Matrix6d covariance = window_.CovarianceOf(
      Extrinsics(body_T_camera_).InLocal(state(), state().newest()).derivative);
  Matrix6d unseen = Matrix6d::Zero();
  if (state().frame_count() > 1) {
    // A camera that is lost coasts to a halt, near where it may find the map again.
    constexpr double kLostDecay = 0.7;
    const Moment& last = moments_.rbegin()[1];
    const double elapsed_s = ToSeconds(now.stamp_ns - last.stamp_ns);
    const Eigen::Isometry3d last_T_base = base_.LastStep(state());
    const bool lost = outcome.state == TrackingState::kLost;
    velocity_ = lost ? kLostDecay * velocity_ : VelocityOf(Local(last_T_base), elapsed_s);
    now.adrift_s = lost ? last.adrift_s + elapsed_s : 0;

    const Eigen::Isometry3d last_T_camera = Extrinsics(body_T_camera_).LastStep(state());
    smooth_.Advance(last_T_camera, Camera(), elapsed_s);
    drift_.Move(last_T_camera);
    if (now.integrated) {
      const Matrix6d carry = Adjoint(body_T_camera_.inverse());
      const Matrix6d step = carry * step_.Covariance(state()) * carry.transpose();
      drift_.AddIntegratedFrame(step, outcome.degenerate_directions);
      unseen = DegenerateDrift::Along(outcome.degenerate_directions,
                                      last.integrated ? step : covariance);
    }
  }

  Estimate estimate{.state = outcome.state,
                    .should_integrate = outcome.should_integrate,
                    .map_T_local = state().map_T_local,
                    .local_T_camera = Camera(),
                    .smooth_T_camera = start_T_local_ * smooth_.pose(),
                    .covariance = covariance + drift_.covariance(),
                    .degenerate_directions = std::move(outcome.degenerate_directions),
                    .gyroscope_bias = state().parameters.segment<3>(State::kGyroscopeBias),
                    .odometry_clock_offset_s = state().parameters[State::kOdometryClock],
                    .base_T_camera = base_.body_T_it(state()).inverse() * body_T_camera_,
                    .unseen_covariance = unseen,
                    .tilt_sigma_rad = window_.TiltSigmaRad(),
                    .on_floor = OnFloor(),
                    .along_walls = outcome.along_walls};
  if (const auto odom_T_base = sensors_.OdometryAt(now.stamp_ns, state())) {
    estimate.map_T_odom = estimate.map_T_base() * odom_T_base->inverse();
  }
  if (const std::optional<Encoders>& encoders = sensors_.encoders())
    estimate.posture = encoders->PostureAt(now.stamp_ns, window_);
  return estimate;
}

}  // namespace voxhub
