#include "server/frontend/wheel/wheel_model.h"

#include "server/frontend/wheel/floor_factor.h"
#include "server/frontend/wheel/odometry_factor.h"

namespace voxhub {

void WheelModel::AddSample(const Sample& sample) {
  const auto* odometry = std::get_if<OdometrySample>(&sample);
  if (odometry == nullptr || buffer_.Add(*odometry)) return;
  window_.diagnostics().Add(odometry->stamp_ns,
                            "an odometry stamp repeats; the first sample is kept");
}

void WheelModel::Initialize(int64_t stamp_ns, Values& /*values*/, InitialPose& pose) {
  // A base stands about this level.
  constexpr double kTiltSigmaRad = 0.02;
  pose = {buffer_.At(stamp_ns).value_or(Eigen::Isometry3d::Identity()), kTiltSigmaRad};
  buffer_.ForgetBefore(stamp_ns - kMaxTimeOffsetNs);
}

void WheelModel::AddPriors() {
  window_.AddParameter(kOdometryCalibration,
                       Eigen::Vector4d::Constant(buffer_.options().calibration_sigma));
  window_.AddParameter(kOdometryTimeOffset,
                       Eigen::VectorXd::Constant(1, buffer_.options().time_offset_sigma_s));
}

std::pair<int64_t, int64_t> WheelModel::IntervalTo(FrameIndex frame) const {
  const int64_t from_ns = window_.frame(frame - 1).stamp_ns;
  const int64_t to_ns = window_.frame(frame).stamp_ns;
  if (buffer_.AreNeighboursAcrossGap(from_ns, to_ns)) return {from_ns, to_ns};
  return {OdometryStamp(from_ns, window_.values()), OdometryStamp(to_ns, window_.values())};
}

void WheelModel::AddFactors(FrameIndex frame, MotionPrior& motion, FactorGraph& graph) const {
  // Odometry that slips yields to vision, but still leads along the degenerate directions.
  constexpr double kSlipSigmaScale = 10;

  if (on_floor()) {
    const FrontendOptions& options = window_.rig().options.frontend;
    graph.emplace_back(FloorFactor{frame, window_.start_T_local.translation().z(), window_.base(),
                                   options.floor_sigma_m, options.floor_sigma_rad});
  }
  const auto [from_ns, to_ns] = IntervalTo(frame);
  const OdometryMotion odometry = buffer_.Between(from_ns, to_ns);
  if (odometry.fault != OdometryMotion::Fault::kNone || extrinsics_are_wrong()) return;

  motion.measured = true;
  motion.base = OdometryFactor(frame, odometry, buffer_, from_ns, to_ns, window_.values());
  motion.base.part = window_.base();
  const WindowFrame& now = window_.frame(frame);
  if (now.motion_is_outlier) motion.base.sqrt_information /= kSlipSigmaScale;
  // Where vision does not observe the motion, a smaller scale would only seem to make less noise.
  if (!now.fully_observed || !window_.frame(frame - 1).fully_observed)
    motion.base.parameters.clear();
}

void WheelModel::Propagate(FrameIndex /*frame*/) {
  buffer_.ForgetBefore(window_.oldest().stamp_ns - kMaxTimeOffsetNs);
}

bool WheelModel::RejectOutliers(const MapFit& /*fit*/) {
  using enum OdometryMotion::Fault;
  WindowFrame& now = window_.newest();
  const auto warn = [&](const std::string& text) { window_.diagnostics().Add(now.stamp_ns, text); };
  const auto [from_ns, to_ns] = IntervalTo(now.index);
  const OdometryMotion odometry = buffer_.Between(from_ns, to_ns);
  if (odometry.fault == kGap)
    warn("the odometry has a gap longer than its max_gap_s; tracking goes on without it");
  if (odometry.fault == kJump) warn("the odometry jumped, and is taken to have been reset");
  if (odometry.fault != kNone) return false;

  const Vector6d observed = Local(window_.base().StepTo(window_.values(), now.index));
  const RelativePoseFactor factor =
      OdometryFactor(now.index, odometry, buffer_, from_ns, to_ns, window_.values());
  now.motion_is_outlier = slip_.Add(factor.sqrt_information * (observed - factor.motion));
  if (now.fully_observed && window_.frame(now.index - 1).fully_observed)
    CheckExtrinsics(observed, odometry.motion);

  if (extrinsics_are_wrong()) {
    warn(std::string("odometry and vision disagree all the time, so the odometry is ignored: ") +
         (rotated_consistency_.Mostly()
              ? "base_T_camera is probably wrong. It lacks the optical rotation (z forward, y "
                "down): multiply its quaternion on the right by x y z w = -0.5 0.5 -0.5 0.5"
              : "base_T_camera is probably wrong, or else the odometry's unit or clock"));
  } else if (now.motion_is_outlier && window_.diagnostics().intrinsics_are_suspect) {
    warn("odometry and vision disagree, probably because of the intrinsics; the odometry is kept");
    now.motion_is_outlier = false;
  } else if (now.motion_is_outlier) {
    warn("the odometry slips; vision leads until they agree again");
  }
  return now.motion_is_outlier;
}

void WheelModel::CheckExtrinsics(const Vector6d& observed, const Vector6d& measured) {
  consistency_.Add(observed, measured);
  const std::optional<Eigen::Isometry3d>& base_T_camera = window_.rig().sensors.base_T_camera;
  if (!base_T_camera) return;
  const Eigen::Isometry3d rotated_T_base =
      *base_T_camera * OpticalRotation() * base_T_camera->inverse();
  rotated_consistency_.Add(Adjoint(rotated_T_base) * observed, measured);
}

void WheelModel::Report(Estimate& estimate) const {
  estimate.odom_T_base = buffer_.At(OdometryStamp(window_.newest().stamp_ns, window_.values()));
  estimate.odometry_clock_offset_s = window_.values().scalar(kOdometryTimeOffset);
  estimate.on_floor = on_floor();
}

}  // namespace voxhub
