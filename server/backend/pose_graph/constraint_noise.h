// These are the noise models that give the pose graph's constraints their weights.
#pragma once

#include "server/geometry/se3.h"
#include "storage/records.h"

namespace voxhub::graph {

// Returns how much dense tracking drifts over a step, where it fits well.
Matrix6d DriftCovariance(const Vector6d& step);

// A keyframe or a surface may be this far from where a rigid submap has it. This is loose, so that
// a loop's error spreads along the way and does not pile up where submaps meet.
inline Matrix6d DeformationCovariance() { return DiagonalCovariance(0.02, 0.01); }

// Returns how much farther off a robot's own constraint may be if its odometry slipped. That is
// zero along each direction that a camera has checked, which the constraint's covariance tells.
// Its sigma along the way is `way_share` of that.
Matrix6d SlipCovariance(const ConstraintRecord& constraint, double way_share = 0.5);

// Returns whether no camera has checked the constraint along any direction.
bool IsDeadReckoned(const ConstraintRecord& constraint);

// Returns the information that the optimizer uses, which allows for slip once loops have shown it.
Matrix6d InformationInUse(const ConstraintRecord& constraint);

}  // namespace voxhub::graph
