#include "server/frontend/motion_sensors.h"

#include <cmath>

#include "server/frontend/arm/zero_motion_factor.h"
#include "server/frontend/constant_velocity_factor.h"
#include "server/frontend/inertial/gravity_factor.h"
#include "server/frontend/inertial/gyroscope_factor.h"
#include "server/frontend/wheel/odometry_factor.h"

namespace voxhub {
namespace {

using Fault = OdometryMotion::Fault;

// Odometry that slips yields to vision, but still leads along what vision leaves free.
constexpr double kSlipSigmaScale = 10;
// Left to itself for longer, an accelerometer runs away.
constexpr double kMaxInertialS = 2;

Eigen::Vector3d GyroscopeBias(const State& state) {
  return state.parameters.segment<3>(State::kGyroscopeBias);
}

bool IsLikeGravity(double force) { return force > kGravity / 2 && force < kGravity * 2; }

}  // namespace

Eigen::Isometry3d OpticalRotation() {
  return Eigen::Isometry3d(Eigen::Quaterniond(0.5, -0.5, 0.5, -0.5));
}

MotionSensors::MotionSensors(const Sensors& sensors, const Articulation* articulation,
                             Diagnostics& warnings)
    : base_T_camera_(sensors.base_T_camera),
      has_base_(sensors.base_T_camera || articulation != nullptr),
      base_is_fixed_(articulation != nullptr && articulation->base == Articulation::Base::kFixed),
      base_(Extrinsics::OfBase(articulation)),
      warnings_(warnings) {
  if (sensors.camera_T_imu)
    body_T_imu_ = BodyFromCamera(sensors, articulation) * *sensors.camera_T_imu;
  if (articulation != nullptr) encoders_.emplace(*articulation);
}

void MotionSensors::Add(const Sample& sample) {
  if (const auto* joints = std::get_if<JointSample>(&sample)) return encoders_.value().Add(*joints);
  if (const auto* odometry = std::get_if<OdometrySample>(&sample)) {
    if (odometry_.Add(*odometry)) return;
    return warnings_.Add(odometry->stamp_ns, "an odometry stamp repeats; the first sample is kept");
  }
  const auto& imu = std::get<ImuSample>(sample);
  constexpr double kFade = 0.005;
  const double force = imu.specific_force.norm();
  usual_force_ = usual_force_ == 0 ? force : std::lerp(usual_force_, force, kFade);
  if (!imu_.Add(imu)) warnings_.Add(imu.stamp_ns, "an IMU stamp repeats; the first sample is kept");
}

void MotionSensors::ForgetBefore(int64_t stamp_ns) {
  constexpr int64_t kMaxClockOffsetNs = 1'000'000'000;
  odometry_.ForgetBefore(stamp_ns - kMaxClockOffsetNs);
  imu_.ForgetBefore(stamp_ns);
  if (encoders_) encoders_->ForgetBefore(stamp_ns - kMaxClockOffsetNs);
}

// The map frame is the odometry's at the start, or else the base's. With neither, the camera is
// taken to be level. An accelerometer then turns it z-up.
MotionSensors::Start MotionSensors::StartAt(int64_t stamp_ns, const State& state) const {
  // A robot that sets off leans its accelerometer by as much, so a base is believed before it.
  constexpr double kMaxLeanRad = 0.3;
  constexpr double kBaseSigmaRad = 0.02;
  constexpr double kHandSigmaRad = 0.1;
  constexpr int64_t kAveragingNs = 10'000'000;
  Start start{has_base_ ? odometry_.At(stamp_ns).value_or(Eigen::Isometry3d::Identity())
                        : OpticalRotation()};
  if (has_base_) start.tilt_sigma_rad = encoders_ ? kHandSigmaRad : kBaseSigmaRad;
  if (!body_T_imu_) return start;

  const std::optional<Eigen::Vector3d> force = imu_.MeanForce(
      {stamp_ns - kAveragingNs, stamp_ns, stamp_ns + kAveragingNs}, Eigen::Vector3d::Zero());
  if (!force || !IsLikeGravity(force->norm())) {
    return {start.map_T_base, start.tilt_sigma_rad.value_or(1)};
  }
  const Eigen::Vector3d up = start.map_T_base.linear() *
                             (base_.body_T_it(state).inverse() * *body_T_imu_).linear() *
                             force->normalized();
  const double lean_rad = std::acos(std::clamp(up.z(), -1.0, 1.0));
  if (has_base_ && lean_rad < kMaxLeanRad) return start;
  const Eigen::Vector3d axis =
      up.head<2>().isZero(1e-9) ? Eigen::Vector3d::UnitX() : Eigen::Vector3d(up.y(), -up.x(), 0);
  start.map_T_base.linear() = ToRotation(lean_rad * axis.normalized()) * start.map_T_base.linear();
  return {start.map_T_base, kHandSigmaRad};
}

Matrix6d MotionSensors::Step::Covariance(const State& state) const {
  Matrix6d information = motion.sqrt_information.transpose() * motion.sqrt_information;
  if (joints) {
    const PoseExpression base_T_body = motion.part.InBody(state, state.newest()).Inverse();
    const Matrix6d carry = Adjoint(base_T_body.pose.inverse());
    const Eigen::MatrixXd root =
        base_T_body.derivative.ToMatrix(state.size())
            .middleCols(state.FrameOffset(state.newest()), state.joint_count()) *
        joints->sigmas.asDiagonal();
    information =
        Inverted(carry * Inverted(information) * carry.transpose() + root * root.transpose());
  }
  if (gyroscope)
    information += gyroscope->sqrt_information.transpose() * gyroscope->sqrt_information;
  return Inverted(information);
}

void MotionSensors::Step::Apply(State& state) const {
  const Eigen::Isometry3d body_T_base = motion.part.body_T_it(state);
  if (joints) state.arm.value().joints.back() += joints->steps;
  Vector6d moved =
      Local(body_T_base * Retract(motion.motion) * motion.part.body_T_it(state).inverse());
  if (gyroscope) moved.tail<3>() = gyroscope->motion.tail<3>();
  state.local_T_body.back() = Normalized(state.local_T_body.back() * Retract(moved));
}

MotionSensors::Step MotionSensors::StepTo(int frame, const Moments& moments,
                                          const State& state) const {
  Step step = BaseStepTo(frame, moments, state);
  if (encoders_) {
    step.joints = encoders_->StepTo(frame, moments, state);
    step.factors = std::move(step.joints->factors);
    if (base_is_fixed_) step.motion = ZeroMotionFactor(step.joints->way_rad);
    step.motion.part = base_;
    step.from_odometry = (step.from_odometry || base_is_fixed_) && step.joints->carries_cameras;
  }
  step.factors.emplace_back(step.motion);
  AddImu(frame, moments, state, step);
  return step;
}

MotionSensors::Step MotionSensors::BaseStepTo(int frame, const Moments& moments,
                                              const State& state) const {
  const Moment& last = moments[frame - 1];
  const Moment& now = moments[frame];
  const double elapsed_s = ToSeconds(now.stamp_ns - last.stamp_ns);
  const int64_t from_ns = OdometryStamp(last.stamp_ns, state.parameters);
  const int64_t to_ns = OdometryStamp(now.stamp_ns, state.parameters);
  const OdometryMotion odometry = odometry_.Between(from_ns, to_ns);

  Step step{.from_odometry = odometry.fault == Fault::kNone && !mount_is_wrong()};
  step.motion = step.from_odometry
                    ? OdometryFactor(odometry, odometry_, from_ns, to_ns, state.parameters)
                    : ConstantVelocityFactor(now.velocity_before, elapsed_s);
  if (step.from_odometry && now.slipping) step.motion.sqrt_information /= kSlipSigmaScale;
  // Where vision does not see the motion, a smaller scale would only seem to make less noise.
  if (!now.fully_seen || !last.fully_seen) step.motion.by_parameters.setZero();
  return step;
}

void MotionSensors::AddImu(int frame, const Moments& moments, const State& state,
                           Step& step) const {
  if (!body_T_imu_ || gyroscope_agreement_.Never()) return;
  const Moment& last = moments[frame - 1];
  const Moment& now = moments[frame];
  const double elapsed_s = ToSeconds(now.stamp_ns - last.stamp_ns);
  if (const auto turn = imu_.Turn(last.stamp_ns, now.stamp_ns, GyroscopeBias(state))) {
    step.gyroscope = GyroscopeFactor(*turn, elapsed_s, body_T_imu_->linear(), state.parameters);
    step.factors.emplace_back(*step.gyroscope);
  }
  if (frame < 2 || last.adrift_s > kMaxInertialS || !IsLikeGravity(usual_force_)) return;
  const int64_t first_ns = moments[frame - 2].stamp_ns;
  const double before_s = ToSeconds(last.stamp_ns - first_ns);
  // Stamps that come in bursts give no acceleration.
  constexpr double kMinIntervalS = 0.004;
  if (const auto force =
          imu_.MeanForce({first_ns, last.stamp_ns, now.stamp_ns}, GyroscopeBias(state));
      force && std::min(before_s, elapsed_s) > kMinIntervalS) {
    GravityFactor gravity{*force, before_s, elapsed_s, *body_T_imu_};
    // Along a free direction the accelerometer's bias would push a robot that has better sensors.
    if (step.from_odometry) gravity.FixAcceleration(state, frame);
    step.factors.emplace_back(gravity);
  }
}

void MotionSensors::Check(const State& state, Moments& moments) {
  if (encoders_) encoders_->Check(moments.back().stamp_ns, state, warnings_);
  CheckOdometry(state, moments);
  CheckImu(state, moments);
}

void MotionSensors::CheckOdometry(const State& state, Moments& moments) {
  if (!has_base_) return;
  const Vector6d moved = Local(base_.LastStep(state));
  const Moment& last = moments.rbegin()[1];
  Moment& now = moments.back();
  const int64_t from_ns = OdometryStamp(last.stamp_ns, state.parameters);
  const int64_t to_ns = OdometryStamp(now.stamp_ns, state.parameters);
  const OdometryMotion odometry = odometry_.Between(from_ns, to_ns);
  if (odometry.fault == Fault::kGap) {
    warnings_.Add(now.stamp_ns,
                  "the odometry has a gap of over half a second; tracking goes on without it");
  } else if (odometry.fault == Fault::kJump) {
    warnings_.Add(now.stamp_ns, "the odometry jumped, and is taken to have been reset");
  }
  if (odometry.fault != Fault::kNone) return;

  const RelativePoseFactor factor =
      OdometryFactor(odometry, odometry_, from_ns, to_ns, state.parameters);
  now.slipping = slip_.Add(factor.sqrt_information * (moved - factor.motion));
  if (last.fully_seen && now.fully_seen) {
    odometry_agreement_.Add(moved, odometry.motion);
    if (base_T_camera_) {
      const Eigen::Isometry3d turned_T_base =
          *base_T_camera_ * OpticalRotation() * base_T_camera_->inverse();
      turned_mount_agreement_.Add(Adjoint(turned_T_base) * moved, odometry.motion);
    }
  }
  if (mount_is_wrong()) {
    warnings_.Add(
        now.stamp_ns,
        std::string("odometry and vision disagree all the time, so the odometry is ignored: ") +
            (turned_mount_agreement_.Mostly()
                 ? "base_T_camera is probably wrong. It lacks the optical rotation (z forward, y "
                   "down): multiply its quaternion on the right by x y z w = -0.5 0.5 -0.5 0.5"
                 : "base_T_camera is probably wrong, or else the odometry's unit or clock"));
  } else if (now.slipping) {
    warnings_.Add(now.stamp_ns, "the odometry slips; vision leads until they agree again");
  }
}

void MotionSensors::CheckImu(const State& state, const Moments& moments) {
  const Moment& last = moments.rbegin()[1];
  const Moment& now = moments.back();
  const auto turn = imu_.Turn(last.stamp_ns, now.stamp_ns, GyroscopeBias(state));
  if (!body_T_imu_ || !turn) return;
  if (last.fully_seen && now.fully_seen) {
    gyroscope_agreement_.Add(Local(Extrinsics().LastStep(state)).cwiseProduct(PerAxis(0, 1)),
                             (Vector6d() << 0, 0, 0, body_T_imu_->linear() * *turn).finished());
  }
  if (gyroscope_agreement_.Never()) {
    warnings_.Add(now.stamp_ns,
                  "the gyroscope and vision disagree all the time, so the IMU is ignored: "
                  "camera_T_imu is probably wrong, or the rates are not in rad/s");
  }
  if (!IsLikeGravity(usual_force_)) {
    warnings_.Add(
        now.stamp_ns,
        "the accelerometer is ignored: it must read about 9.8 m/s^2 at rest, gravity included");
  }
}

std::optional<Eigen::Isometry3d> MotionSensors::OdometryAt(int64_t stamp_ns,
                                                           const State& state) const {
  return odometry_.At(OdometryStamp(stamp_ns, state.parameters));
}

}  // namespace voxhub
