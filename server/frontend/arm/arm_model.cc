#include "server/frontend/arm/arm_model.h"

#include "server/frontend/arm/arm_priors.h"
#include "server/frontend/arm/arm_variables.h"
#include "server/frontend/arm/self_alignment.h"
#include "server/frontend/arm/self_filter.h"

namespace voxhub {
namespace {

// A fixed base stands still, but for how the map drifts as the joints carry the camera through it.
RelativePoseFactor ZeroMotionFactor(FrameIndex frame, double arc_length_rad, Extrinsics base) {
  // It drifts by so many metres and radians for the root of a radian.
  constexpr double kDrift = 0.002;
  return {.frame = frame,
          .sqrt_information = Matrix6d::Identity() / (kDrift * std::sqrt(arc_length_rad)),
          .cauchy_scale = kDefaultCauchyScale,
          .part = std::move(base)};
}

}  // namespace

ArmModel::ArmModel(SlidingWindow& window)
    : window_(window),
      articulation_(*window.rig().articulation),
      encoders_(articulation_),
      hand_eye_is_a_guess_(articulation_.calibrate) {}

void ArmModel::AddSample(const Sample& sample) {
  if (const auto* joints = std::get_if<JointSample>(&sample)) encoders_.Add(*joints);
  if (const auto* calibration = std::get_if<ArmCalibration>(&sample)) Recalibrate(*calibration);
}

void ArmModel::Initialize(int64_t stamp_ns, Values& values, InitialPose& pose) {
  // Uncalibrated joints tilt the camera against the base by about this much.
  constexpr double kTiltSigmaRad = 0.1;
  const Values given = GivenArm(articulation_);
  const Values& known = window_.frame_count() > 0 ? window_.values() : given;
  for (const Values::Entry& entry : given.entries())
    values.Set(entry.key, known.at(entry.key).value);
  values.Set(JointPositions(0), encoders_.Expected(stamp_ns, values));
  pose.tilt_sigma_rad = kTiltSigmaRad;
  encoders_.ForgetBefore(stamp_ns - kMaxTimeOffsetNs);
}

void ArmModel::AddPriors() {
  self_factors_.clear();
  AddArmPriors(window_.smoother(), articulation_, window_.newest().index, hand_eye_is_a_guess_);
}

Encoders::Step ArmModel::StepTo(FrameIndex frame) const {
  return encoders_.StepTo(frame, window_.frame(frame - 1).stamp_ns, window_.frame(frame).stamp_ns,
                          window_.values());
}

void ArmModel::Predict() {
  const FrameIndex frame = window_.newest().index;
  const Eigen::VectorXd positions =
      window_.values().vector(JointPositions(frame - 1)) + StepTo(frame).steps;
  window_.values().Set(JointPositions(frame), positions);
}

void ArmModel::AddFactors(FrameIndex frame, MotionPrior& motion, FactorGraph& graph) const {
  const Encoders::Step step = StepTo(frame);
  graph.insert(graph.end(), step.factors.begin(), step.factors.end());
  if (const auto seen = self_factors_.find(frame); seen != self_factors_.end())
    graph.insert(graph.end(), seen->second.begin(), seen->second.end());

  const bool fixed = window_.rig().base_is_fixed();
  if (fixed) motion.base = ZeroMotionFactor(frame, step.arc_length_rad, window_.base());
  motion.measured = (motion.measured || fixed) && step.covers_cameras;
  motion.step_sigmas.emplace_back(JointPositions(frame), step.sigmas);
}

void ArmModel::Propagate(FrameIndex frame) {
  AddArmProcessNoise(window_.smoother(), articulation_, frame, window_.frame(frame).elapsed_s);
  self_factors_.erase(frame);
  encoders_.ForgetBefore(window_.oldest().stamp_ns - kMaxTimeOffsetNs);
}

void ArmModel::PlaceBase(Extrinsics& base) const { base = LinkExtrinsics(articulation_, {0}); }

void ArmModel::PlaceCamera(size_t camera, int64_t stamp_ns, const Eigen::Isometry3d& base_T_later,
                           Extrinsics& extrinsics) const {
  extrinsics = LinkExtrinsics(
      articulation_, articulation_.cameras[camera],
      {base_T_later, encoders_.Steps(window_.newest().stamp_ns, stamp_ns, window_.values())});
}

void ArmModel::Preprocess(PreparedFrame& frame) {
  // The prior covers a window's first frame, so what it sees needs a second one at the same stamp.
  if (window_.frame_count() == 1) {
    const Eigen::Isometry3d local_T_body = window_.values().pose(BodyPose(window_.newest().index));
    window_.AddFrame(window_.newest().stamp_ns);
    window_.values().Set(BodyPose(window_.newest().index), local_T_body);
    window_.FixNewestPose();
  }
  const FrameIndex newest = window_.newest().index;
  std::vector<SelfFilter> filters;
  filters.reserve(frame.cameras.size());
  for (CameraFrame& camera : frame.cameras) {
    filters.push_back({&camera.images.depth_m, &window_.rig().sensors.CameraAt(camera.camera),
                       window_.ExtrinsicsOf(camera), newest});
  }
  // From a hand-eye guess that is far off, the links would be matched with anything.
  FactorGraph seen =
      AlignToSelf(articulation_, std::span(filters).subspan(hand_eye_is_a_guess_ ? 1 : 0),
                  window_.smoother(), window_.Factors(), newest);
  self_factors_[newest] = std::move(seen);
  for (size_t i = 0; i < filters.size(); ++i)
    frame.cameras[i].self_mask = filters[i].Apply(articulation_, window_.smoother());
}

bool ArmModel::RejectOutliers(const MapFit& /*fit*/) {
  encoders_.Check(window_.newest().stamp_ns, window_.values(), window_.diagnostics());
  return false;
}

void ArmModel::Report(Estimate& estimate) const {
  estimate.posture =
      encoders_.PostureAt(window_.newest().index, window_.newest().stamp_ns, window_.smoother());
}

void ArmModel::Recalibrate(const ArmCalibration& calibration) {
  const FrameIndex frame = window_.newest().index;
  const int64_t stamp_ns = window_.newest().stamp_ns;
  Values values = window_.values();
  Eigen::VectorXd biases = values.vector(kEncoderBiases);
  for (const auto& [joint, bias] : calibration.biases) biases[joint] = bias;
  values.Set(kEncoderBiases, biases);
  values.Set(kLinkFromCamera, calibration.link_T_camera);
  values.Set(JointPositions(frame), encoders_.Expected(stamp_ns, values));
  hand_eye_is_a_guess_ = false;
  window_.Restart(frame, stamp_ns, std::move(values), window_.TiltSigmaRad(),
                  SlidingWindow::Parameters::kKeep);
}

}  // namespace voxhub
