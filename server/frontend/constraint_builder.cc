#include "server/frontend/constraint_builder.h"

#include "server/backend/pose_graph/constraint_noise.h"
#include "server/geometry/eigendecomposition.h"
#include "server/map/map.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Matrix3d;
using Eigen::Vector3d;

using graph::DeformationCovariance;
using graph::DriftCovariance;

// What vision cannot see, it cannot check for slip either.
constexpr double kUncheckedSigmas = 3;

// Returns by what factor a frame adds more variance than one that fits well. It grows with the
// square of the share that did not fit, unless corners hold the pose.
double DriftFactor(const Estimate& estimate) {
  constexpr double kUsualOutlierRatio = 0.15;
  if (estimate.fit.overlap == 0 || estimate.IsConfirmedByCorners()) return 1;
  return std::pow(std::max((1 - estimate.fit.inlier_ratio) / kUsualOutlierRatio, 1.0), 2);
}

// ICP may settle in the wrong minimum, which is a step and no drift. That is likely where most of
// the frame did not fit, or where it had to be searched for.
Matrix6d JumpCovariance(const Estimate& estimate) {
  constexpr double kGoodInlierRatio = 0.7;
  const bool is_doubtful =
      estimate.reason == TrackingReason::kMatchedShape ||
      estimate.reason == TrackingReason::kAmbiguous ||
      (estimate.fit.overlap > 0 && estimate.fit.inlier_ratio < kGoodInlierRatio);
  return estimate.should_integrate && is_doubtful && !estimate.IsConfirmedByCorners()
             ? DiagonalCovariance(0.015, 0.01)
             : Matrix6d::Zero();
}

}  // namespace

ConstraintBuilder::ConstraintBuilder(TrajectoryId trajectory, const Rig& rig)
    : origin_(NodeId::Of(trajectory)),
      has_imu_(rig.sensors.camera_T_imu.has_value()),
      options_(rig.options.frontend),
      odometry_(rig.options.sensors.odometry),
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
    const Isometry3d now_T_before = estimate.local_T_camera.inverse() * *local_T_camera_;
    const Vector6d step = Local(now_T_before);
    const Matrix6d unchecked =
        kUncheckedSigmas * kUncheckedSigmas * estimate.unseen_covariance + JumpCovariance(estimate);
    since_last_ = TransformCovariance(now_T_before, since_last_) + unchecked +
                  DriftFactor(estimate) * DriftCovariance(step);
    since_submap_ = TransformCovariance(now_T_before, since_submap_) + unchecked;
    AdvanceOutage(estimate, now_T_before);
  }
  local_T_camera_ = estimate.local_T_camera;
}

void ConstraintBuilder::AdvanceOutage(const Estimate& estimate, const Isometry3d& now_T_before) {
  if (outage_.has_ended) outage_ = {};
  outage_.has_ended = estimate.should_integrate || estimate.state == TrackingState::kTracking;
  if (outage_.has_ended) return;
  outage_.is_measured = outage_.is_measured && estimate.state == TrackingState::kOdometryOnly;
  const Vector6d step = Local(now_T_before);
  const double way_m = step.head<3>().norm();
  Vector6d variances =
      way_m * PerAxis(odometry_.translation_noise, odometry_.heading_noise).cwiseAbs2() +
      step.tail<3>().norm() * PerAxis(0, odometry_.rotation_noise).cwiseAbs2();
  // Wheels slip in the plane of their base.
  for (const int axis : {0, 1, 5}) variances[axis] *= kUncheckedSigmas * kUncheckedSigmas;
  if (estimate.reason == TrackingReason::kNoDepth) outage_.blind_way_m += way_m;
  outage_.covariance =
      TransformCovariance(now_T_before, outage_.covariance) +
      TransformCovariance(estimate.base_T_camera.inverse(), variances.asDiagonal());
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

bool ConstraintBuilder::Break() {
  const Outage outage = std::exchange(outage_, {});
  // Even a robot that has stood still may have been pushed.
  since_last_ += outage.is_measured ? Matrix6d(outage.covariance + DiagonalCovariance(0.03, 0.015))
                                    : DiagonalCovariance(30, 3);
  broken_ = broken_ || !outage.is_measured;
  return outage.is_measured;
}

ConstraintRecord ConstraintBuilder::AttachSubmap(SubmapId submap,
                                                 const Isometry3d& local_T_submap) {
  since_submap_.setZero();
  return {{ConstraintKind::kSubmapOrigin, last_, NodeId::Of(submap)},
          local_T_last_.inverse() * local_T_submap,
          Inverted(TransformCovariance(local_T_submap.inverse() * local_T_camera_.value(),
                                       since_last_ + DeformationCovariance()))};
}

std::vector<ConstraintRecord> ConstraintBuilder::AddKeyframe(
    const PoseRecord& pose, const Estimate& estimate, const std::optional<Isometry3d>& given) {
  // The jitter of a tracked pose is that of so many metres' drift.
  constexpr double kJitterM = 0.02;
  const NodeId node = NodeId::Of(pose.frame);
  std::vector<ConstraintRecord> constraints = {
      {{ConstraintKind::kOdometry, last_, node},
       local_T_last_.inverse() * estimate.local_T_camera,
       Inverted(since_last_ + DriftCovariance(kJitterM * Vector6d::Unit(0)))},
      {{ConstraintKind::kSubmap, NodeId::Of(pose.submap), node},
       pose.submap_T_camera,
       Inverted(estimate.covariance + since_submap_ + DeformationCovariance())}};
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
