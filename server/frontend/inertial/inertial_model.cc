#include "server/frontend/inertial/inertial_model.h"

#include "server/frontend/inertial/gravity_factor.h"
#include "server/frontend/inertial/gyroscope_factor.h"

namespace voxhub {
namespace {

bool IsLikeGravity(double force) { return force > kGravity / 2 && force < kGravity * 2; }

}  // namespace

InertialModel::InertialModel(SlidingWindow& window)
    : window_(window),
      body_T_imu_(window.rig().body_T_camera() * window.rig().sensors.camera_T_imu.value()) {}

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
  // A robot that sets off leans its accelerometer by as much, so a base is believed before it.
  constexpr double kMaxLeanRad = 0.3;
  constexpr double kHandSigmaRad = 0.1;
  constexpr int64_t kAveragingNs = 10'000'000;

  const std::optional<Eigen::Vector3d> force = buffer_.MeanForce(
      {stamp_ns - kAveragingNs, stamp_ns, stamp_ns + kAveragingNs}, Eigen::Vector3d::Zero());
  buffer_.ForgetBefore(stamp_ns);
  if (!force || !IsLikeGravity(force->norm())) {
    pose.tilt_sigma_rad = pose.tilt_sigma_rad.value_or(1);
    return;
  }
  const Eigen::Isometry3d base_T_imu =
      window_.base().body_T_sensor(values, 0).inverse() * body_T_imu_;
  const Eigen::Vector3d up = pose.map_T_base.linear() * base_T_imu.linear() * force->normalized();
  const double lean_rad = std::acos(std::clamp(up.z(), -1.0, 1.0));
  if (window_.rig().has_base() && lean_rad < kMaxLeanRad) return;
  const Eigen::Vector3d axis =
      up.head<2>().isZero(1e-9) ? Eigen::Vector3d::UnitX() : Eigen::Vector3d(up.y(), -up.x(), 0);
  pose.map_T_base.linear() = ExpSO3(lean_rad * axis.normalized()) * pose.map_T_base.linear();
  pose.tilt_sigma_rad = kHandSigmaRad;
}

void InertialModel::AddPriors() {
  window_.AddParameter(kGyroscopeBias, Eigen::Vector3d::Constant(0.02));
  window_.AddParameter(kAccelerometerBias, Eigen::Vector3d::Constant(0.05));
}

void InertialModel::AddFactors(FrameIndex frame, MotionPrior& motion, FactorGraph& graph) const {
  // Left to itself for longer, an accelerometer runs away.
  constexpr double kMaxInertialS = 2;
  // Stamps that come in bursts give no acceleration.
  constexpr double kMinIntervalS = 0.004;

  if (consistency_.Never()) return;
  const WindowFrame& last = window_.frame(frame - 1);
  const WindowFrame& now = window_.frame(frame);
  const Eigen::Vector3d bias = window_.values().vector(kGyroscopeBias);
  if (const auto turn = buffer_.Turn(last.stamp_ns, now.stamp_ns, bias)) {
    const RelativePoseFactor factor =
        GyroscopeFactor(frame, *turn, now.elapsed_s, body_T_imu_.linear(), bias);
    motion.rotation = factor.motion.tail<3>();
    motion.information += factor.sqrt_information.transpose() * factor.sqrt_information;
    graph.emplace_back(factor);
  }
  if (frame - 2 < window_.oldest().index || last.lost_s > kMaxInertialS ||
      !IsLikeGravity(usual_force_) || std::min(last.elapsed_s, now.elapsed_s) <= kMinIntervalS)
    return;
  const auto force =
      buffer_.MeanForce({window_.frame(frame - 2).stamp_ns, last.stamp_ns, now.stamp_ns}, bias);
  if (!force) return;
  GravityFactor gravity{frame, *force, last.elapsed_s, now.elapsed_s, body_T_imu_};
  // Along a degenerate direction the accelerometer's bias would push a robot with better sensors.
  if (motion.measured) gravity.FixAcceleration(window_.values());
  graph.emplace_back(gravity);
}

void InertialModel::Propagate(FrameIndex /*frame*/) {
  buffer_.ForgetBefore(window_.oldest().stamp_ns);
}

bool InertialModel::RejectOutliers(const MapFit& /*fit*/) {
  const WindowFrame& now = window_.newest();
  const WindowFrame& last = window_.frame(now.index - 1);
  const auto turn =
      buffer_.Turn(last.stamp_ns, now.stamp_ns, window_.values().vector(kGyroscopeBias));
  if (!turn) return false;
  if (last.fully_observed && now.fully_observed) {
    consistency_.Add(
        Local(Extrinsics().StepTo(window_.values(), now.index)).cwiseProduct(PerAxis(0, 1)),
        (Vector6d() << 0, 0, 0, body_T_imu_.linear() * *turn).finished());
  }
  if (consistency_.Never()) {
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
}

}  // namespace voxhub
