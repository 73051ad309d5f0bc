#include "server/frontend/inertial/inertial_model.h"

namespace voxhub {

InertialModel::InertialModel(SlidingWindow& window)
    : window_(window),
      options_(window.rig().options.sensors.imu),
      body_T_imu_(window.rig().body_T_camera() * window.rig().sensors.camera_T_imu.value()) {}

bool InertialModel::IsLikeGravity(double force) const {
  return force > options_.gravity / 2 && force < options_.gravity * 2;
}

double InertialModel::TimeOffsetS() const {
  constexpr double kMaxS = 1e-9 * kMaxTimeOffsetNs;
  return std::clamp(options_.time_offset_s + window_.values().scalar(kImuTimeOffset), -kMaxS,
                    kMaxS);
}

void InertialModel::AddSample(const Sample& sample) {
  constexpr double kFade = 0.005;
  const auto* imu = std::get_if<ImuSample>(&sample);
  if (imu == nullptr) return;
  const double force = imu->specific_force.norm();
  usual_force_ = usual_force_ == 0 ? force : std::lerp(usual_force_, force, kFade);
  if (!buffer_.Add(*imu))
    window_.diagnostics().Add(imu->stamp_ns, "an IMU stamp repeats; the first sample is kept");
}

// Turns the map's frame so that its z axis is up.
void InertialModel::Initialize(int64_t stamp_ns, Values& values, InitialPose& pose) {
  // A robot that sets off leans its accelerometer by as much, so a level base is trusted before it.
  constexpr double kMaxLeanRad = 0.3;
  constexpr double kHandSigmaRad = 0.1;

  const std::optional<ImuSlice> mean =
      buffer_.MeanAt(stamp_ns + std::llround(1e9 * options_.time_offset_s));
  buffer_.ForgetBefore(stamp_ns - kMaxTimeOffsetNs);
  if (!mean || !IsLikeGravity(mean->specific_force.norm())) {
    pose.tilt_sigma_rad = pose.tilt_sigma_rad.value_or(1);
    return;
  }
  const Eigen::Isometry3d base_T_imu =
      window_.base().body_T_sensor(values, 0).inverse() * body_T_imu_;
  const Eigen::Vector3d up =
      pose.map_T_base.linear() * base_T_imu.linear() * mean->specific_force.normalized();
  const double lean_rad = std::acos(std::clamp(up.z(), -1.0, 1.0));
  if (window_.rig().has_base() && lean_rad < kMaxLeanRad) return;
  const Eigen::Vector3d axis =
      up.head<2>().isZero(1e-9) ? Eigen::Vector3d::UnitX() : Eigen::Vector3d(up.y(), -up.x(), 0);
  pose.map_T_base.linear() = ExpSO3(lean_rad * axis.normalized()) * pose.map_T_base.linear();
  pose.tilt_sigma_rad = kHandSigmaRad;
}

void InertialModel::AddPriors() {
  window_.AddParameter(kGyroscopeBias, Eigen::Vector3d::Constant(options_.gyroscope_bias_sigma),
                       options_.gyroscope_random_walk);
  window_.AddParameter(kAccelerometerBias,
                       Eigen::Vector3d::Constant(options_.accelerometer_bias_sigma),
                       options_.accelerometer_random_walk);
  window_.AddParameter(kImuTimeOffset, Eigen::VectorXd::Constant(1, options_.time_offset_sigma_s));

  const Key velocity = ImuVelocity(window_.newest().index);
  if (!window_.values().contains(velocity))
    window_.values().Set(velocity, Eigen::VectorXd::Zero(3));
  window_.smoother().AddPrior(
      velocity, Eigen::Vector3d::Constant(window_.rig().options.frontend.linear_velocity_sigma));
}

std::optional<ImuFactor> InertialModel::FactorTo(FrameIndex frame) const {
  // Left to itself for longer, an accelerometer runs away.
  constexpr double kMaxInertialS = 2;
  // The camera shakes against the IMU, and its stamps jitter, by so many metres and radians.
  constexpr double kShake = 0.0003;

  const Values& values = window_.values();
  const WindowFrame& last = window_.frame(frame - 1);
  const WindowFrame& now = window_.frame(frame);
  const int64_t offset_ns = std::llround(1e9 * TimeOffsetS());
  const std::optional<PreintegratedImu> imu = buffer_.Preintegrate(
      last.stamp_ns + offset_ns, now.stamp_ns + offset_ns,
      {values.vector(kGyroscopeBias), values.vector(kAccelerometerBias)}, options_);
  if (!imu) return std::nullopt;

  ImuFactor factor{.frame = frame,
                   .body_T_imu = body_T_imu_,
                   .gravity = options_.gravity,
                   .imu = *imu,
                   .time_offset_s = values.scalar(kImuTimeOffset),
                   .rotation_only = last.lost_s > kMaxInertialS || !IsLikeGravity(usual_force_)};
  const double scale_rad = options_.scale_sigma * LogSO3(imu->rotation).norm();
  factor.imu.covariance.diagonal().head<3>().array() += scale_rad * scale_rad;
  factor.imu.covariance.diagonal().head<6>().array() += kShake * kShake;
  const std::optional<ImuSlice> first = buffer_.MeanAt(last.stamp_ns + offset_ns);
  const std::optional<ImuSlice> final = buffer_.MeanAt(now.stamp_ns + offset_ns);
  if (first && final) factor.J_time_offset = TimeOffsetJacobian(*imu, *first, *final);
  return factor;
}

void InertialModel::Predict() {
  const FrameIndex frame = window_.newest().index;
  Eigen::VectorXd velocity = window_.values().vector(ImuVelocity(frame - 1));
  if (const auto factor = FactorTo(frame);
      factor && !factor->rotation_only && !extrinsics_are_wrong())
    velocity = factor->Predict(window_.values()).velocity;
  window_.values().Set(ImuVelocity(frame), velocity);
}

void InertialModel::AddFactors(FrameIndex frame, MotionPrior& motion, FactorGraph& graph) const {
  // Constant velocity is then only a last resort, and must not slow a camera that is blind.
  constexpr double kConstantVelocityShare = 0.03;

  graph.emplace_back(WeakVelocityPrior{frame});
  const std::optional<ImuFactor> factor = extrinsics_are_wrong() ? std::nullopt : FactorTo(frame);
  if (!factor) return;
  graph.emplace_back(*factor);

  const Values& values = window_.values();
  const Vector6d step = Local(values.pose(BodyPose(frame - 1)).inverse() *
                              factor->Predict(values).local_T_imu * body_T_imu_.inverse());
  motion.rotation = step.tail<3>();
  motion.information.diagonal().tail<3>().array() += 1 / factor->imu.covariance(0, 0);
  if (motion.measured || factor->rotation_only) return;
  motion.translation = step.head<3>();
  motion.information += motion.base.sqrt_information.transpose() * motion.base.sqrt_information;
  motion.base.sqrt_information *= kConstantVelocityShare;
}

void InertialModel::Propagate(FrameIndex /*frame*/) {
  buffer_.ForgetBefore(window_.oldest().stamp_ns - kMaxTimeOffsetNs);
}

bool InertialModel::RejectOutliers(const MapFit& /*fit*/) {
  const WindowFrame& now = window_.newest();
  const std::optional<ImuFactor> factor = FactorTo(now.index);
  if (!factor) return false;
  if (now.fully_observed && window_.frame(now.index - 1).fully_observed) {
    consistency_.Add(
        Local(Extrinsics().StepTo(window_.values(), now.index)).cwiseProduct(PerAxis(0, 1)),
        (Vector6d() << 0, 0, 0, body_T_imu_.linear() * LogSO3(factor->imu.rotation)).finished());
  }
  if (extrinsics_are_wrong()) {
    window_.diagnostics().Add(
        now.stamp_ns,
        "the gyroscope and vision disagree all the time, so the IMU is ignored: "
        "camera_T_imu is probably wrong, or the rates are not in rad/s");
  }
  if (!IsLikeGravity(usual_force_)) {
    window_.diagnostics().Add(
        now.stamp_ns,
        "the accelerometer is ignored: it must read about 9.8 m/s^2 at rest, gravity included");
  }
  return false;
}

void InertialModel::Report(Estimate& estimate) const {
  estimate.gyroscope_bias = window_.values().vector(kGyroscopeBias);
  estimate.accelerometer_bias = window_.values().vector(kAccelerometerBias);
  estimate.imu_clock_offset_s = TimeOffsetS();
}

}  // namespace voxhub
