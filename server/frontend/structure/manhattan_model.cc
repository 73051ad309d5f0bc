#include "server/frontend/structure/manhattan_model.h"

#include <Eigen/LU>
#include <cmath>
#include <numbers>
#include <span>

#include "server/frontend/structure/manhattan_factor.h"
#include "server/frontend/structure/plane_patches.h"

namespace voxhub {
namespace {

using Eigen::Matrix3d;
using Eigen::Vector3d;

constexpr const char* kStateName = "manhattan";
constexpr double kDegree = std::numbers::pi / 180;
// A patch farther than this from every axis is of something else.
constexpr double kInlierRad = 4 * kDegree;
// A rotation that less of the image holds is left free, since clutter can hold that much.
constexpr double kMinSupport = 0.1;

struct Axes {
  Matrix3d camera_R_walls;
  // The share of the image that resists each rotation of the walls.
  Matrix3d support = Matrix3d::Zero();
};

// Turns the axes onto the normals nearest to them, under a Tukey loss that narrows from
// `reach_rad`.
Axes FitAxes(std::span<const Vector3d> normals, const Matrix3d& guess, double reach_rad) {
  constexpr int kIterations = 8;
  Axes axes{guess};
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    Vector3d torque = Vector3d::Zero();
    axes.support.setZero();
    for (const Vector3d& in_camera : normals) {
      const Vector3d normal = axes.camera_R_walls.transpose() * in_camera;
      int nearest = 0;
      normal.cwiseAbs().maxCoeff(&nearest);
      const Vector3d axis = std::copysign(1.0, normal[nearest]) * Vector3d::Unit(nearest);
      const Vector3d turn = axis.cross(normal);
      const double closeness = std::max(1 - turn.squaredNorm() / (reach_rad * reach_rad), 0.0);
      const double weight = closeness * closeness / kPatchCount;
      torque += weight * turn;
      axes.support += weight * (Matrix3d::Identity() - axis * axis.transpose());
    }
    const Matrix3d damped = axes.support + 0.01 * Matrix3d::Identity();
    axes.camera_R_walls *= ExpSO3(damped.inverse() * torque);
    reach_rad = std::max(0.6 * reach_rad, kInlierRad);
  }
  return axes;
}

Matrix3d Heading(double angle_rad) { return ExpSO3(angle_rad * Vector3d::UnitZ()); }

}  // namespace

void ManhattanModel::Initialize(int64_t /*stamp_ns*/, Values& /*values*/, InitialPose& pose) {
  up_is_known_ = pose.tilt_sigma_rad.has_value();
  has_axes_ = false;
  factor_.reset();
}

// The heading stays fixed until FindAxes has something to say of it.
void ManhattanModel::AddPriors() {
  window_.AddParameter(kManhattanHeading, Eigen::VectorXd::Zero(1));
}

std::vector<Vector3d> ManhattanModel::NormalsOf(const PreparedFrame& frame) const {
  const Sensors& sensors = window_.rig().sensors;
  const Image<float>& depth_m = frame.cameras.front().images.depth_m;
  return FlatPatchNormals(depth_m, sensors.camera.WithWidth(depth_m.width), sensors.noise);
}

Matrix3d ManhattanModel::MapFromCamera() const {
  return (window_.values().pose(kMapFromLocal) * window_.local_T_camera()).linear();
}

void ManhattanModel::Measure(PreparedFrame& frame, MapFit& /*fit*/) {
  if (!has_axes_ || frame.volumes.empty()) return;
  const Matrix3d guess =
      MapFromCamera().transpose() * Heading(window_.values().scalar(kManhattanHeading));
  const Axes axes = FitAxes(NormalsOf(frame), guess, 2 * kInlierRad);
  // Each patch resists the rotations about the two other axes, so the support is diagonal.
  const Eigen::Array3d support = axes.support.diagonal();
  if (support.maxCoeff() < kMinSupport) return;
  // The sigma is that of an image which is all wall.
  const double sigma_rad = window_.rig().options.frontend.wall_sigma_deg * kDegree;
  factor_ = window_.newest().map_factors.emplace_back(ManhattanFactor{
      window_.newest().index, window_.rig().body_T_camera().linear() * axes.camera_R_walls,
      (support >= kMinSupport).select(support.sqrt() / sigma_rad, 0)});
}

bool ManhattanModel::RejectOutliers(const MapFit& fit) {
  if (!factor_ || (fit.registered && factor_->Linearize(window_.values()).residual.norm() <
                                         ManhattanFactor::kMaxSigmas))
    return false;
  std::erase(window_.newest().map_factors, *factor_);
  factor_.reset();
  return true;
}

void ManhattanModel::Update(PreparedFrame& frame, const MapFit& fit, bool should_integrate) {
  // After a restart the robot may have turned any way.
  if (fit.restarted) {
    has_axes_ = false;
    factor_.reset();
  }
  if (should_integrate && !has_axes_ && !frame.pose_is_given && !frame.cameras.empty())
    FindAxes(frame);
}

void ManhattanModel::FindAxes(const PreparedFrame& frame) {
  constexpr int kGuesses = 6;
  const std::vector<Vector3d> normals = NormalsOf(frame);
  const Matrix3d map_R_camera = MapFromCamera();
  const double reach_rad = (up_is_known_ ? 12 : 45) * kDegree;
  Axes best{Matrix3d::Identity()};
  for (int i = 0; i < kGuesses; ++i) {
    const Matrix3d guess = map_R_camera.transpose() * Heading(90 * kDegree * i / kGuesses);
    const Axes axes = FitAxes(normals, guess, reach_rad);
    if (axes.support.trace() > best.support.trace()) best = axes;
  }
  // One wall gives the heading, but up takes two planes.
  const Vector3d support = best.support.diagonal();
  if ((up_is_known_ ? support.z() : support.minCoeff()) < kMinSupport) return;
  const Matrix3d map_R_walls = map_R_camera * best.camera_R_walls;
  if (up_is_known_ && map_R_walls(2, 2) < std::cos(kInlierRad)) return;

  // Frames to come will refine what this one saw.
  constexpr double kVariance = kInlierRad * kInlierRad;
  FixedLagSmoother& smoother = window_.smoother();
  const double heading = std::atan2(map_R_walls(1, 0), map_R_walls(0, 0));
  smoother.Reinitialize(kManhattanHeading, Eigen::VectorXd::Constant(1, heading));
  smoother.AddProcessNoise(kManhattanHeading, Eigen::MatrixXd::Constant(1, 1, kVariance));
  if (!up_is_known_) {
    Eigen::Isometry3d map_T_local = window_.values().pose(kMapFromLocal);
    map_T_local.linear() = Heading(heading) * map_R_walls.transpose() * map_T_local.linear();
    smoother.Reinitialize(kMapFromLocal, map_T_local);
    const Vector3d up = map_T_local.linear().row(2);
    Matrix6d tilt = Matrix6d::Zero();
    tilt.bottomRightCorner<3, 3>() = kVariance * (Matrix3d::Identity() - up * up.transpose());
    smoother.AddProcessNoise(kMapFromLocal, tilt);
  }
  up_is_known_ = has_axes_ = true;
}

void ManhattanModel::Save(ModelStates& states) const {
  states[kStateName] = {up_is_known_ ? 1.0 : 0.0, has_axes_ ? 1.0 : 0.0};
}

void ManhattanModel::Restore(const ModelStates& states) {
  const auto state = states.find(kStateName);
  if (state == states.end() || state->second.size() < 2) return;
  up_is_known_ = state->second[0] != 0;
  has_axes_ = state->second[1] != 0;
}

}  // namespace voxhub
