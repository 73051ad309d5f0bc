#include "server/frontend/sliding_window.h"

#include "server/estimation/hessian_factor.h"

namespace voxhub {
namespace {

// So many frames are outside the prior. A sample that is later than this many is not used.
constexpr int kActiveFrames = 4;
// A factor may span three frames, so the prior must keep two.
constexpr int kPriorFrames = 2;
// This sigma is for what holds by definition, since a covariance cannot be quite zero.
constexpr double kExactSigma = 1e-6;

}  // namespace

PoseExpression MapFromBody(const Values& values, FrameIndex frame) {
  return PoseExpression::Of(values, kMapFromLocal) * PoseExpression::Of(values, BodyPose(frame));
}

void SlidingWindow::SetModels(Models models) {
  models_ = std::move(models);
  for (const auto& model : models_) model->PlaceBase(base_);
}

void SlidingWindow::Restart(FrameIndex frame, int64_t stamp_ns, Values values,
                            double tilt_sigma_rad, Parameters parameters) {
  values.EraseIf([frame](const Key& key) { return key.has_frame() && key.frame() != frame; });
  frames_ = {{.index = frame, .stamp_ns = stamp_ns, .fully_observed = true}};
  first_active_ = frame + 1;
  motion_ = {};
  smoother_ = {};
  smoother_.values() = std::move(values);

  Vector6d map_sigmas = Vector6d::Constant(kExactSigma);
  map_sigmas.segment<2>(3).setConstant(std::max(tilt_sigma_rad, kExactSigma));
  smoother_.AddPrior(kMapFromLocal, map_sigmas);
  smoother_.AddPrior(BodyPose(frame), Vector6d::Constant(kExactSigma));
  resets_parameters_ = parameters == Parameters::kReset;
  random_walks_.clear();
  for (const auto& model : models_) model->AddPriors();
}

void SlidingWindow::AddParameter(const Key& key, const Eigen::VectorXd& sigmas,
                                 std::optional<double> random_walk) {
  if (resets_parameters_ || !values().contains(key))
    values().Set(key, Eigen::VectorXd::Zero(sigmas.size()));
  const Eigen::VectorXd positive = sigmas.cwiseMax(kExactSigma);
  smoother_.AddPrior(key, positive);
  Eigen::VectorXd walk = positive / std::sqrt(kParameterLifeS);
  if (random_walk) walk.setConstant(*random_walk);
  random_walks_.emplace_back(key, std::move(walk));
}

void SlidingWindow::AddFrame(int64_t stamp_ns) {
  const FrameIndex frame = newest().index + 1;
  if (frame - first_active_ == kActiveFrames) MarginalizeOldest();
  frames_.push_back({frame, stamp_ns, ToSeconds(stamp_ns - newest().stamp_ns), velocity});
  const Eigen::Isometry3d local_T_last = values().pose(BodyPose(frame - 1));
  values().Set(BodyPose(frame), local_T_last);
  for (const auto& model : models_) model->Predict();
  FactorGraph unused;
  motion_ = AddFactorsOf(frame, unused);
  values().Set(BodyPose(frame), Normalized(local_T_last * Retract(motion_.BodyMotion(values()))));
}

void SlidingWindow::FixNewestPose() {
  constexpr double kInformation = 1e8;
  newest().map_factors = {HessianFactor(newest().index, {kInformation * Matrix6d::Identity()},
                                        local_T_camera(), rig_.body_T_camera())};
  Step();
}

MotionPrior SlidingWindow::AddFactorsOf(FrameIndex index, FactorGraph& graph) const {
  const WindowFrame& now = frame(index);
  MotionPrior motion{
      ConstantVelocityFactor(index, now.velocity_before, now.elapsed_s, rig_.options.frontend)};
  motion.base.part = base_;
  for (const auto& model : models_) model->AddFactors(index, motion, graph);
  graph.emplace_back(motion.base);
  graph.insert(graph.end(), now.map_factors.begin(), now.map_factors.end());
  return motion;
}

FactorGraph SlidingWindow::Factors() const {
  FactorGraph graph;
  for (FrameIndex frame = first_active_; frame <= newest().index; ++frame)
    AddFactorsOf(frame, graph);
  return graph;
}

void SlidingWindow::MarginalizeOldest() {
  // An integrated frame is part of the map, so it is never far from it, however degenerate it was.
  constexpr double kMaxIntegratedSigma = 0.01;
  constexpr double kMaxLostSigma = 1;

  const FrameIndex last = first_active_++;
  FactorGraph graph;
  AddFactorsOf(last, graph);
  smoother_.Marginalize(graph, [last](const Key& key) {
    return key.has_frame() && key.frame() <= last - kPriorFrames;
  });
  while (oldest().index <= last - kPriorFrames) frames_.pop_front();
  for (FrameIndex index = oldest().index; index <= last; ++index) {
    smoother_.LimitPoseSigma(BodyPose(index),
                             frame(last).integrated ? kMaxIntegratedSigma : kMaxLostSigma);
  }
  AddProcessNoise(frame(last));
  for (const auto& model : models_) model->Propagate(last);
}

void SlidingWindow::AddProcessNoise(const WindowFrame& frame) {
  // The local frame drifts by so many metres and radians for the root of a metre or radian moved.
  constexpr double kDriftM = 0.003;
  constexpr double kDriftRad = 0.001;

  for (const auto& [key, walk] : random_walks_) {
    const Eigen::VectorXd variances = walk.cwiseAbs2() * std::min(frame.elapsed_s, kParameterLifeS);
    smoother_.AddProcessNoise(key, variances.asDiagonal());
  }
  // It turns about where the robot is, not about its own origin.
  const double distance = Local(Extrinsics().StepTo(values(), frame.index)).norm();
  smoother_.AddProcessNoise(kMapFromLocal,
                            distance * TransformCovariance(values().pose(BodyPose(frame.index)),
                                                           DiagonalCovariance(kDriftM, kDriftRad)));
}

Extrinsics SlidingWindow::ExtrinsicsOf(const CameraFrame& camera) const {
  if (camera.camera == 0) return rig_.body_T_camera();
  const Eigen::Isometry3d base_T_later =
      Retract(ToSeconds(camera.stamp_ns - newest().stamp_ns) * velocity);
  Extrinsics extrinsics = base_T_later * rig_.sensors.CameraAt(camera.camera).body_T_camera();
  for (const auto& model : models_)
    model->PlaceCamera(camera.camera, camera.stamp_ns, base_T_later, extrinsics);
  return extrinsics;
}

Eigen::Isometry3d SlidingWindow::LocalFromCamera(const CameraFrame& camera) const {
  return ExtrinsicsOf(camera).local_T_sensor(values(), newest().index);
}

Vector6d SlidingWindow::CameraVelocity(const CameraFrame& camera) const {
  const Extrinsics extrinsics = ExtrinsicsOf(camera);
  if (frame_count() > 1 && newest().elapsed_s > 0)
    return VelocityOf(Local(extrinsics.StepTo(values(), newest().index)), newest().elapsed_s);
  const Eigen::Isometry3d camera_T_body =
      extrinsics.body_T_sensor(values(), newest().index).inverse();
  return Adjoint(camera_T_body * base_.body_T_sensor(values(), newest().index)) * velocity;
}

Eigen::Isometry3d SlidingWindow::local_T_camera() const {
  return values().pose(BodyPose(newest().index)) * rig_.body_T_camera();
}

bool SlidingWindow::IsPredictionVague() const {
  constexpr double kMaxSigmaM = 0.12;
  if (motion_.measured || frame_count() < 2) return false;
  const double step_m = std::sqrt(motion_.BodyCovariance(values()).diagonal().head<3>().mean());
  return step_m + frame(newest().index - 1).lost_s * rig_.options.frontend.linear_velocity_sigma >
         kMaxSigmaM;
}

double SlidingWindow::TiltSigmaRad() const {
  return std::sqrt(smoother_.PriorCovarianceOf(kMapFromLocal).diagonal().segment<2>(3).mean());
}

}  // namespace voxhub
