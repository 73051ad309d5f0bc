#include "server/frontend/structure/manhattan_model.h"

#include <Eigen/LU>
#include <cmath>
#include <numbers>
#include <span>

#include "server/frontend/structure/plane_patches.h"

namespace voxhub {
namespace {

using Eigen::Matrix3d;
using Eigen::Vector3d;

constexpr double kDegree = std::numbers::pi / 180;
// A patch farther than this from every axis is of something else.
constexpr double kInlierRad = 4 * kDegree;
// A rotation that less of the image holds is left free, since clutter can hold that much.
constexpr double kMinSupport = 0.1;
// Of an image that is all wall: how true walls are built, and how flat a camera shows them.
constexpr double kWallSigmaRad = 0.25 * kDegree;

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
    axes.camera_R_walls *= ToRotation(damped.inverse() * torque);
    reach_rad = std::max(0.6 * reach_rad, kInlierRad);
  }
  return axes;
}

Matrix3d Heading(double angle_rad) { return ToRotation(angle_rad * Vector3d::UnitZ()); }

}  // namespace

ManhattanFrame::ManhattanFrame(const Sensors& sensors, const Eigen::Isometry3d& body_T_camera)
    : sensors_(sensors), body_T_camera_(body_T_camera) {}

void ManhattanFrame::Start(bool up_is_known) {
  up_is_known_ = up_is_known;
  settled_ = false;
}

Matrix3d ManhattanFrame::MapFromCamera(const State& state) const {
  return (state.map_T_local * state.local_T_body.back() * body_T_camera_).linear();
}

void ManhattanFrame::Settle(const Image<float>& depth_m, SlidingWindow& window) {
  if (settled_) return;
  constexpr int kGuesses = 6;
  const std::vector<Vector3d> normals = FlatPatchNormals(depth_m, sensors_.camera, sensors_.noise);
  const Matrix3d map_R_camera = MapFromCamera(window.state());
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

  const double heading = std::atan2(map_R_walls(1, 0), map_R_walls(0, 0));
  const Matrix3d levelling = up_is_known_ ? Matrix3d::Identity().eval()
                                          : (Heading(heading) * map_R_walls.transpose()).eval();
  window.Reseat([&](State& state) {
    state.map_T_local.linear() = levelling * state.map_T_local.linear();
    state.parameters[State::kWallHeading] = heading;
  });
  // Frames to come will refine what this one saw.
  constexpr double kVariance = kInlierRad * kInlierRad;
  window.Diffuse(State::kParameterOffset + State::kWallHeading,
                 Eigen::MatrixXd::Constant(1, 1, kVariance));
  if (!up_is_known_) {
    const Vector3d up = window.state().map_T_local.linear().row(2);
    const Matrix3d tilt = kVariance * (Matrix3d::Identity() - up * up.transpose());
    window.Diffuse(State::kMapOffset + 3, tilt);
  }
  up_is_known_ = settled_ = true;
}

std::optional<ManhattanFactor> ManhattanFrame::Read(const Image<float>& depth_m,
                                                    const State& state) const {
  if (!settled_) return std::nullopt;
  const Matrix3d guess =
      MapFromCamera(state).transpose() * Heading(state.parameters[State::kWallHeading]);
  const Axes axes =
      FitAxes(FlatPatchNormals(depth_m, sensors_.camera, sensors_.noise), guess, 2 * kInlierRad);
  // Each patch resists the rotations about the two other axes, so the support is diagonal.
  const Eigen::Array3d support = axes.support.diagonal();
  if (support.maxCoeff() < kMinSupport) return std::nullopt;
  Vector6d weights = Vector6d::Zero();
  weights.tail<3>() = (support >= kMinSupport).select(support.sqrt() / kWallSigmaRad, 0);
  return ManhattanFactor{body_T_camera_.linear() * axes.camera_R_walls, weights.asDiagonal()};
}

}  // namespace voxhub
