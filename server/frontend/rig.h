#pragma once

#include <Eigen/Geometry>

#include "server/estimation/extrinsics.h"
#include "server/kinematics/articulation.h"
#include "server/options.h"
#include "storage/sensors.h"

namespace voxhub {

// The fields are those of voxhub.v1.Assumptions.
struct Assumptions {
  bool wheeled = false;
  bool manhattan = false;
  bool static_scene = false;
};

// A rig is what the tracker knows of a robot before its first frame.
//
// The body is the frame whose pose is estimated: the base, or the camera where there is none. For a
// robot with joints it is the first camera too. What vision measures is then of one variable, and
// stays true in the prior however far the joints are corrected later.
struct Rig {
  bool has_base() const { return sensors.base_T_camera || articulation != nullptr; }
  bool base_is_fixed() const {
    return articulation != nullptr && articulation->base == Articulation::Base::kFixed;
  }
  // The first camera is always rigid on the body.
  Eigen::Isometry3d body_T_camera() const {
    return articulation != nullptr ? Eigen::Isometry3d::Identity() : sensors.body_T_camera();
  }

  Sensors sensors;
  Assumptions assumptions;
  std::shared_ptr<const Articulation> articulation;  // A rigid robot has none.
  Options options;
  bool builds_map = true;  // A robot that localizes does not.
};

// Returns `base_T_camera` for a camera that looks straight ahead.
inline Eigen::Isometry3d OpticalRotation() {
  return Eigen::Isometry3d(Eigen::Quaterniond(0.5, -0.5, 0.5, -0.5));
}

}  // namespace voxhub
