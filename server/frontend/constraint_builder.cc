#include "server/frontend/constraint_builder.h"

#include "server/geometry/eigendecomposition.h"
#include "server/map/map.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Matrix3d;
using Eigen::Vector3d;

// How dense tracking drifts, for each metre or radian of the way.
Matrix6d Drift() { return DiagonalCovariance(0.005, 0.003); }
// How far a keyframe may be from where a rigid submap has it. This is loose, so that a loop's error
// spreads along the way and does not pile up where submaps meet.
Matrix6d Deformation() { return DiagonalCovariance(0.02, 0.01); }

}  // namespace

ConstraintBuilder::ConstraintBuilder(TrajectoryId trajectory, const Rig& rig)
    : origin_(NodeId::Of(trajectory)),
      has_imu_(rig.sensors.camera_T_imu.has_value()),
      options_(rig.options.frontend),
      last_(origin_) {}

void ConstraintBuilder::Advance(const Estimate& estimate) {
  if (!local_T_camera_) {
    // Gravity may yet tilt the start.
    local_T_last_ = estimate.map_T_local.inverse();
    const Vector3d up = estimate.map_T_camera().linear().row(2);
    const double sigma = has_imu_ || estimate.on_floor ? estimate.tilt_sigma_rad : 0;
    since_last_.bottomRightCorner<3, 3>() =
        sigma * sigma * (Matrix3d::Identity() - up * up.transpose());
    floor_height_m_ = estimate.map_T_base().translation().z();
  } else {
    // What vision cannot see, it cannot check for slip either.
    constexpr double kSlipSigmas = 3;
    const Matrix6d unseen = kSlipSigmas * kSlipSigmas * estimate.unseen_covariance;
    const Isometry3d now_T_before = estimate.local_T_camera.inverse() * *local_T_camera_;
    since_last_ = TransformCovariance(now_T_before, since_last_) + unseen +
                  Local(now_T_before).norm() * Drift();
    since_submap_ = TransformCovariance(now_T_before, since_submap_) + unseen;
  }
  local_T_camera_ = estimate.local_T_camera;
}

void ConstraintBuilder::Restore(const State& state, NodeId last, const Isometry3d& local_T_last,
                                const Isometry3d& local_T_camera) {
  last_ = last;
  local_T_last_ = local_T_last;
  local_T_camera_ = local_T_camera;
  since_last_ = state.since_last;
  floor_height_m_ = state.floor_height_m;
  broken_ = state.broken;
}

void ConstraintBuilder::Break() {
  since_last_ += DiagonalCovariance(30, 3);
  broken_ = true;
}

ConstraintRecord ConstraintBuilder::AttachSubmap(SubmapId submap,
                                                 const Isometry3d& local_T_submap) {
  since_submap_.setZero();
  return {{ConstraintKind::kSubmapOrigin, last_, NodeId::Of(submap)},
          local_T_last_.inverse() * local_T_submap,
          Inverted(TransformCovariance(local_T_submap.inverse() * local_T_camera_.value(),
                                       since_last_ + Deformation()))};
}

std::vector<ConstraintRecord> ConstraintBuilder::AddKeyframe(
    const PoseRecord& pose, const Estimate& estimate, const std::optional<Isometry3d>& given) {
  // The jitter of a tracked pose is that of so many metres' drift.
  constexpr double kJitterM = 0.02;
  const NodeId node = NodeId::Of(pose.frame);
  std::vector<ConstraintRecord> constraints = {
      {{ConstraintKind::kOdometry, last_, node},
       local_T_last_.inverse() * estimate.local_T_camera,
       Inverted(since_last_ + kJitterM * Drift())},
      {{ConstraintKind::kSubmap, NodeId::Of(pose.submap), node},
       pose.submap_T_camera,
       Inverted(estimate.covariance + since_submap_ + Deformation())}};
  if (given) {
    constraints.push_back({{ConstraintKind::kGiven, NodeId::Of(kFirstTrajectory), node},
                           *given,
                           Inverted(DiagonalCovariance(1e-5, 1e-5))});
  } else {
    AddUprightConstraints(node, estimate, constraints);
  }
  last_ = node;
  local_T_last_ = estimate.local_T_camera;
  since_last_.setZero();
  return constraints;
}

// The tracker has filtered these sensors, so the errors of neighbouring keyframes are much alike,
// and each constraint counts for little.
void ConstraintBuilder::AddUprightConstraints(NodeId keyframe, const Estimate& estimate,
                                              std::vector<ConstraintRecord>& constraints) const {
  constexpr double kGravitySigmas = 4;

  constexpr double kWallsSigmaRad = 0.005;
  // The sigmas are along the origin's axes.
  const auto add = [&](ConstraintKind kind, const Isometry3d& origin_T_camera,
                       const Vector6d& sigmas) {
    const Matrix6d turn = Adjoint(Isometry3d(origin_T_camera.linear()));
    constraints.push_back(
        {{kind, origin_, keyframe},
         origin_T_camera,
         turn.transpose() * sigmas.cwiseAbs2().cwiseInverse().asDiagonal() * turn});
  };
  constexpr double kFree = INFINITY;
  const Isometry3d trajectory_T_camera = estimate.map_T_camera();
  if (has_imu_) {
    const double sigma = kGravitySigmas * estimate.tilt_sigma_rad;
    add(ConstraintKind::kGravity, trajectory_T_camera, {kFree, kFree, kFree, sigma, sigma, kFree});
  }
  if (estimate.on_floor) {
    Isometry3d trajectory_T_base = estimate.map_T_base();
    trajectory_T_base.translation().z() = floor_height_m_;
    trajectory_T_base.linear() =
        ExpSO3(trajectory_T_base.linear().col(2).cross(Vector3d::UnitZ())) *
        trajectory_T_base.linear();
    add(ConstraintKind::kFloor, trajectory_T_base * estimate.base_T_camera,
        {kFree, kFree, options_.floor_sigma_m, options_.floor_sigma_rad, options_.floor_sigma_rad,
         kFree});
  }
  // After a break the tracker may have taken other walls for the building's x axis.
  if (estimate.along_walls && !broken_) {
    add(ConstraintKind::kManhattan, trajectory_T_camera,
        {kFree, kFree, kFree, kWallsSigmaRad, kWallsSigmaRad, kWallsSigmaRad});
  }
}

}  // namespace voxhub
