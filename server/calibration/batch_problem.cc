#include "server/calibration/batch_problem.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "server/frontend/arm/arm_priors.h"
#include "server/frontend/wheel/odometry_factor.h"

namespace voxhub {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// In metres and radians. So vague that it only holds what nothing else does.
constexpr double kVagueSigma = 1;
constexpr double kFrozenSigma = 1e-5;
// Of the mount. From far off, a longer step would leave the reach of its linearization.
constexpr double kMaxStep = 0.15;
// No encoder and no stamp is truer than this.
constexpr double kLeastWanderRad = 0.0005;

RelativePoseFactor BaseFactor(const KinematicMeasurement& from, const KinematicMeasurement& to) {
  if (!from.odom_T_base || !to.odom_T_base)
    return {.sqrt_information = Matrix6d::Identity() / kVagueSigma};
  const Vector6d motion = Local(from.odom_T_base->inverse() * *to.odom_T_base);
  return {motion, SqrtInformation(OdometryCovariance({.motion = motion}, 0)), kDefaultCauchyScale};
}

}  // namespace

BatchProblem::BatchProblem(const Articulation& chain, std::vector<KinematicMeasurement> kinematics,
                           const Eigen::Isometry3d& camera_T_color)
    : chain_(chain),
      kinematics_(std::move(kinematics)),
      camera_T_color_(camera_T_color),
      wander_rad_(chain.tree.joints.empty() ? 0 : kUsualWanderRad) {
  State::Arm& arm = state_.arm.emplace(GivenArm(chain));
  for (int entry = State::kMountOffset; entry < state_.GainOffset(); ++entry)
    free_.push_back(entry);
  for (int view = 0; view < std::ssize(kinematics_); ++view) {
    VectorXd positions = arm.biases;
    for (int joint = 0; joint < positions.size(); ++joint)
      positions[joint] += kinematics_[view].joints[joint].At(arm);
    arm.joints.push_back(positions);
    const bool base_moves = view > 0 && chain.base != Articulation::Base::kFixed;
    state_.local_T_body.push_back(
        base_moves ? state_.local_T_body.back() *
                         Retract(BaseFactor(kinematics_[view - 1], kinematics_[view]).motion)
                   : Eigen::Isometry3d::Identity());
    for (int entry = state_.FrameOffset(view);
         entry < state_.PoseOffset(view) + (base_moves ? 6 : 0); ++entry)
      free_.push_back(entry);
  }
}

// As Encoders::StepTo has them, but that the wander is known, and that the first view and the last
// stand for all the way beyond them.
std::vector<Factor> BatchProblem::JointFactors(int view) const {
  const std::vector<EncoderReading>& now = kinematics_[view].joints;
  const std::vector<EncoderReading>& last = kinematics_[std::max(view - 1, 0)].joints;
  VectorXd steps(now.size());
  for (int i = 0; i < steps.size(); ++i) steps[i] = now[i].At({}) - last[i].At({});
  const double share = std::clamp(WayOf(steps, chain_) / kWanderWayRad, 0.01, 1.0);
  const bool is_end = view == 0 || view == state_.newest();
  std::vector<Factor> factors;
  for (int i = 0; i < steps.size(); ++i) {
    const double sigma = wander_rad_ * chain_.tree.joints[i].unit();
    factors.emplace_back(EncoderFactor{i, {{now[i], std::sqrt((is_end ? 1 : share) / 2) / sigma}}});
    if (view > 0)
      factors.emplace_back(JointStepFactor{i,
                                           {{{steps[i], 0, now[i].by_clock - last[i].by_clock},
                                             1 / (sigma * std::sqrt(2 * share))}}});
  }
  return factors;
}

void BatchProblem::AddPriors(NormalEquations& equations) const {
  const auto hold = [&equations](int entry, double error, double sigma) {
    equations.hessian(entry, entry) += 1 / (sigma * sigma);
    equations.gradient[entry] += error / (sigma * sigma);
  };
  hold(State::kJointClockOffset, arm().clock_s, kJointClockSigmaS);
  for (int i = 0; i < arm().joint_count(); ++i)
    hold(State::kBiasOffset + i, arm().biases[i] - chain_.joint_offsets[i],
         kBiasSigmaRad * chain_.tree.joints[i].unit());

  const Eigen::Isometry3d given_T_camera =
      chain_.cameras.front().link_T_camera.inverse() * arm().link_T_camera;
  Matrix6d information = Matrix6d::Identity() / (kVagueSigma * kVagueSigma);
  for (const Vector6d& row : frozen_rows_)
    information += row * row.transpose() / (kFrozenSigma * kFrozenSigma);
  // The way back, so that a frozen direction is in the camera's frame as it is now.
  equations.hessian.block<6, 6>(State::kMountOffset, State::kMountOffset) += information;
  equations.gradient.segment<6>(State::kMountOffset) -=
      information * Local(given_T_camera.inverse());
}

void BatchProblem::AddTracks(std::vector<FeatureTrack>& tracks, double cauchy_scale,
                             NormalEquations& equations) const {
  const std::vector<Eigen::Isometry3d> cameras = ColorCameras();
  const Eigen::Index size = 6L * state_.frame_count();
  CameraEquations seen{MatrixXd::Zero(size, size), VectorXd::Zero(size)};
  for (FeatureTrack& track : tracks) {
    track.Place(cameras, cauchy_scale);
    track.AddTo(seen, cameras, cauchy_scale);
  }
  // The composition carries them on to the variables, first on one side and then on the other.
  MatrixXd half = MatrixXd::Zero(size, state_.size());
  std::vector<Derivative> derivatives;
  for (int view = 0; view < state_.frame_count(); ++view) {
    for (const auto& [offset, matrix] :
         derivatives.emplace_back(LocalFromColor(view).derivative).blocks)
      half.middleCols<6>(offset) += seen.hessian.middleCols<6>(6L * view) * matrix;
  }
  for (int view = 0; view < state_.frame_count(); ++view) {
    for (const auto& [offset, matrix] : derivatives[view].blocks) {
      equations.hessian.middleRows<6>(offset) += matrix.transpose() * half.middleRows<6>(6L * view);
      equations.gradient.segment<6>(offset) +=
          matrix.transpose() * seen.gradient.segment<6>(6L * view);
    }
  }
}

double BatchProblem::Step(std::vector<FeatureTrack>& tracks, double cauchy_scale) {
  if (kinematics_.empty()) return 0;
  NormalEquations equations(state_.size());
  AddPriors(equations);
  AddTracks(tracks, cauchy_scale, equations);
  for (int view = 0; view < state_.frame_count(); ++view) {
    for (const Factor& factor : JointFactors(view)) equations.Add(factor(state_, view));
    if (view > 0) equations.Add(BaseFactor(kinematics_[view - 1], kinematics_[view])(state_, view));
  }
  MatrixXd hessian = equations.hessian(free_, free_);
  const Eigen::LLT<MatrixXd> cholesky(hessian);
  const VectorXd solution = cholesky.solve(-equations.gradient(free_));
  if (cholesky.info() != Eigen::Success || !solution.allFinite()) return 0;
  hessian_ = std::move(hessian);
  const double length = solution.head<6>().norm();
  VectorXd step = VectorXd::Zero(state_.size());
  step(free_) = solution * kMaxStep / std::max(length, kMaxStep);
  state_.Move(step);
  return length;
}

void BatchProblem::FitWander() {
  // A few views may have been misled by wrong matches, and count for no more than this many usual
  // ones.
  constexpr double kMaxShare = 4;
  std::vector<double> squares(state_.frame_count());
  for (int view = 0; view < state_.frame_count(); ++view) {
    for (const Factor& factor : JointFactors(view))
      squares[view] += factor(state_, view).value.squaredNorm();
  }
  std::ranges::sort(squares);
  double sum = 0;
  for (const double square : squares)
    sum += std::min(square, kMaxShare * squares[squares.size() / 2]);
  // Vision checks up to six joints of each view, less what the mount and the origin take up.
  const int redundancy = std::min(arm().joint_count(), 6) * (state_.frame_count() - 2);
  if (redundancy > 0)
    wander_rad_ = std::max(wander_rad_ * std::sqrt(sum / redundancy), kLeastWanderRad);
}

void BatchProblem::FixJoint(int joint) {
  State::Arm& arm = state_.arm.value();
  const double change = chain_.joint_offsets[joint] - arm.biases[joint];
  arm.biases[joint] += change;
  for (VectorXd& positions : arm.joints) positions[joint] += change;
  const auto found = std::ranges::find(free_, State::kBiasOffset + joint);
  std::vector<int> kept(free_.size());
  std::iota(kept.begin(), kept.end(), 0);
  kept.erase(kept.begin() + (found - free_.begin()));
  if (hessian_.size() > 0) hessian_ = hessian_(kept, kept).eval();
  free_.erase(found);
}

MatrixXd BatchProblem::Covariance() const {
  const int size = 6 + arm().joint_count();
  if (hessian_.size() == 0) return kVagueSigma * kVagueSigma * MatrixXd::Identity(size, size);
  MatrixXd picks = MatrixXd::Zero(hessian_.rows(), size);
  for (int i = 0; i < size; ++i) {
    const auto found =
        std::ranges::find(free_, i < 6 ? State::kMountOffset + i : State::kBiasOffset + i - 6);
    if (found != free_.end()) picks(found - free_.begin(), i) = 1;
  }
  return picks.transpose() * hessian_.llt().solve(picks);
}

std::vector<Eigen::Isometry3d> BatchProblem::ColorCameras() const {
  std::vector<Eigen::Isometry3d> cameras(state_.frame_count());
  for (int view = 0; view < state_.frame_count(); ++view) cameras[view] = LocalFromColor(view).pose;
  return cameras;
}

}  // namespace voxhub
