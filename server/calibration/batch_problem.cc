#include "server/calibration/batch_problem.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "server/frontend/arm/arm_priors.h"
#include "server/frontend/wheel/odometry_factor.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// In metres and radians. So vague that it only holds what nothing else does.
constexpr double kVagueSigma = 1;
constexpr double kFrozenSigma = 1e-5;
// This bounds a step of the extrinsics. From far off, a longer one would leave the reach of its
// linearization.
constexpr double kMaxStep = 0.15;
// No encoder and no stamp is truer than this.
constexpr double kLeastWanderRad = 0.0005;

RelativePoseFactor BaseFactor(std::span<const KinematicMeasurement> kinematics, int view) {
  const std::optional<Eigen::Isometry3d>& from = kinematics[view - 1].odom_T_base;
  const std::optional<Eigen::Isometry3d>& to = kinematics[view].odom_T_base;
  if (!from || !to) return {.frame = view, .sqrt_information = Matrix6d::Identity() / kVagueSigma};
  const Vector6d motion = Local(from->inverse() * *to);
  return {view, motion,
          SqrtInformation(OdometryCovariance({.motion = motion}, 0, OdometryOptions())),
          kDefaultCauchyScale};
}

}  // namespace

BatchProblem::BatchProblem(const Articulation& chain, std::vector<KinematicMeasurement> kinematics,
                           const Eigen::Isometry3d& camera_T_color)
    : chain_(chain),
      kinematics_(std::move(kinematics)),
      camera_T_color_(camera_T_color),
      values_(GivenArm(chain)),
      wander_rad_(chain.tree.joints.empty() ? 0 : kUsualWanderRad) {
  const auto solve_for = [this](const Key& key) {
    for (int i = 0; i < values_.at(key).dimension(); ++i) free_.push_back(OffsetOf(key) + i);
  };
  for (const Key& key : {kLinkFromCamera, kEncoderTimeOffset, kEncoderBiases}) solve_for(key);
  Eigen::Isometry3d local_T_base = Eigen::Isometry3d::Identity();
  for (int view = 0; view < view_count(); ++view) {
    VectorXd positions = biases();
    for (int joint = 0; joint < positions.size(); ++joint)
      positions[joint] += kinematics_[view].joints[joint].At(0);
    values_.Set(JointPositions(view), positions);
    solve_for(JointPositions(view));
    const bool base_moves = view > 0 && chain.base != Articulation::Base::kFixed;
    if (base_moves) local_T_base = local_T_base * Retract(BaseFactor(kinematics_, view).motion);
    values_.Set(BodyPose(view), local_T_base);
    if (base_moves) solve_for(BodyPose(view));
  }
}

// As Encoders::StepTo has them, but that the wander is known, and that the first view and the last
// stand for all the way beyond them.
FactorGraph BatchProblem::JointFactors(int view) const {
  const std::vector<EncoderReading>& now = kinematics_[view].joints;
  const std::vector<EncoderReading>& last = kinematics_[std::max(view - 1, 0)].joints;
  VectorXd steps(now.size());
  for (int i = 0; i < steps.size(); ++i) steps[i] = now[i].At(0) - last[i].At(0);
  const double share = std::clamp(ArcLengthOf(steps, chain_) / kCorrelationLengthRad, 0.01, 1.0);
  const bool is_end = view == 0 || view == view_count() - 1;
  FactorGraph factors;
  for (int i = 0; i < steps.size(); ++i) {
    const double sigma = wander_rad_ * chain_.tree.joints[i].unit();
    factors.emplace_back(
        EncoderFactor{view, {{i, now[i], std::sqrt((is_end ? 1 : share) / 2) / sigma}}});
    if (view > 0)
      factors.emplace_back(JointStepFactor{
          view,
          {{i, {steps[i], 0, now[i].rate - last[i].rate}, 1 / (sigma * std::sqrt(2 * share))}}});
  }
  return factors;
}

void BatchProblem::AddPriors(NormalEquations& equations) const {
  const auto hold = [&equations](int entry, double error, double sigma) {
    equations.hessian(entry, entry) += 1 / (sigma * sigma);
    equations.gradient[entry] += error / (sigma * sigma);
  };
  hold(OffsetOf(kEncoderTimeOffset), values_.scalar(kEncoderTimeOffset), kEncoderTimeSigmaS);
  for (int i = 0; i < chain_.tree.joint_count(); ++i)
    hold(OffsetOf(kEncoderBiases) + i, biases()[i] - chain_.joint_offsets[i],
         kBiasSigmaRad * chain_.tree.joints[i].unit());

  const Eigen::Isometry3d given_T_camera =
      chain_.cameras.front().link_T_camera.inverse() * link_T_camera();
  Matrix6d information = Matrix6d::Identity() / (kVagueSigma * kVagueSigma);
  for (const Vector6d& row : frozen_rows_)
    information += row * row.transpose() / (kFrozenSigma * kFrozenSigma);
  // The way back, so that a frozen direction is in the camera's frame as it is now.
  equations.hessian.block<6, 6>(OffsetOf(kLinkFromCamera), OffsetOf(kLinkFromCamera)) +=
      information;
  equations.gradient.segment<6>(OffsetOf(kLinkFromCamera)) -=
      information * Local(given_T_camera.inverse());
}

void BatchProblem::AddTracks(std::vector<FeatureTrack>& tracks, double cauchy_scale,
                             NormalEquations& equations) const {
  const std::vector<Eigen::Isometry3d> cameras = ColorCameras();
  const Eigen::Index size = 6L * view_count();
  CameraEquations seen{MatrixXd::Zero(size, size), VectorXd::Zero(size)};
  for (FeatureTrack& track : tracks) {
    track.Place(cameras, cauchy_scale);
    track.AddTo(seen, cameras, cauchy_scale);
  }
  // The composition carries them on to the variables, first on one side and then on the other.
  MatrixXd half = MatrixXd::Zero(size, values_.dimension());
  std::vector<Jacobian> jacobians;
  for (int view = 0; view < view_count(); ++view) {
    for (const auto& [key, matrix] : jacobians.emplace_back(LocalFromColor(view).jacobian).blocks)
      half.middleCols(OffsetOf(key), matrix.cols()) +=
          seen.hessian.middleCols(6L * view, 6) * matrix;
  }
  for (int view = 0; view < view_count(); ++view) {
    for (const auto& [key, matrix] : jacobians[view].blocks) {
      equations.hessian.middleRows(OffsetOf(key), matrix.cols()) +=
          matrix.transpose() * half.middleRows(6L * view, 6);
      equations.gradient.segment(OffsetOf(key), matrix.cols()) +=
          matrix.transpose().lazyProduct(seen.gradient.segment(6L * view, 6));
    }
  }
}

double BatchProblem::Step(std::vector<FeatureTrack>& tracks, double cauchy_scale) {
  if (kinematics_.empty()) return 0;
  NormalEquations equations(values_);
  AddPriors(equations);
  AddTracks(tracks, cauchy_scale, equations);
  for (int view = 0; view < view_count(); ++view) {
    for (const Factor& factor : JointFactors(view))
      equations.Add(factor.Linearize(values_), values_);
    if (view > 0) equations.Add(BaseFactor(kinematics_, view).Linearize(values_), values_);
  }
  MatrixXd hessian = equations.hessian(free_, free_);
  const Eigen::LLT<MatrixXd> cholesky(hessian);
  const VectorXd solution = cholesky.solve(-equations.gradient(free_));
  if (cholesky.info() != Eigen::Success || !solution.allFinite()) return 0;
  hessian_ = std::move(hessian);
  const double length = solution.head<6>().norm();
  VectorXd step = VectorXd::Zero(values_.dimension());
  step(free_) = solution * kMaxStep / std::max(length, kMaxStep);
  values_.Retract(step);
  return length;
}

void BatchProblem::FitWander() {
  // A few views may have been misled by wrong matches, and count for no more than this many usual
  // ones.
  constexpr double kMaxShare = 4;
  std::vector<double> squares(view_count());
  for (int view = 0; view < view_count(); ++view) {
    for (const Factor& factor : JointFactors(view))
      squares[view] += factor.Linearize(values_).residual.squaredNorm();
  }
  std::ranges::sort(squares);
  double sum = 0;
  for (const double square : squares)
    sum += std::min(square, kMaxShare * squares[squares.size() / 2]);
  // Vision checks up to six joints of each view, less what the extrinsics and the origin take up.
  const int redundancy = std::min(chain_.tree.joint_count(), 6) * (view_count() - 2);
  if (redundancy > 0)
    wander_rad_ = std::max(wander_rad_ * std::sqrt(sum / redundancy), kLeastWanderRad);
}

void BatchProblem::FixJoint(int joint) {
  VectorXd step = VectorXd::Zero(values_.dimension());
  const double change = chain_.joint_offsets[joint] - biases()[joint];
  for (int view = 0; view < view_count(); ++view)
    step[OffsetOf(JointPositions(view)) + joint] = change;
  values_.Retract(step);
  VectorXd fixed = biases();
  fixed[joint] = chain_.joint_offsets[joint];
  values_.Set(kEncoderBiases, fixed);

  const auto found = std::ranges::find(free_, OffsetOf(kEncoderBiases) + joint);
  std::vector<int> kept(free_.size());
  std::iota(kept.begin(), kept.end(), 0);
  kept.erase(kept.begin() + (found - free_.begin()));
  if (hessian_.size() > 0) hessian_ = hessian_(kept, kept).eval();
  free_.erase(found);
}

MatrixXd BatchProblem::Covariance() const {
  const int size = 6 + chain_.tree.joint_count();
  if (hessian_.size() == 0) return kVagueSigma * kVagueSigma * MatrixXd::Identity(size, size);
  MatrixXd picks = MatrixXd::Zero(hessian_.rows(), size);
  for (int i = 0; i < size; ++i) {
    const auto found = std::ranges::find(
        free_, i < 6 ? OffsetOf(kLinkFromCamera) + i : OffsetOf(kEncoderBiases) + i - 6);
    if (found != free_.end()) picks(found - free_.begin(), i) = 1;
  }
  return picks.transpose() * hessian_.llt().solve(picks);
}

std::vector<Eigen::Isometry3d> BatchProblem::ColorCameras() const {
  std::vector<Eigen::Isometry3d> cameras(view_count());
  for (int view = 0; view < view_count(); ++view) cameras[view] = LocalFromColor(view).pose;
  return cameras;
}

}  // namespace voxhub
