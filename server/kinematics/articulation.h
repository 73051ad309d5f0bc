#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "server/kinematics/kinematic_tree.h"
#include "server/kinematics/link_geometry.h"

namespace voxhub {

// A robot with joints, checked. See voxhub.v1.Articulation.
struct Articulation {
  // The numbers are those of the protocol.
  enum class Base { kFixed = 0, kPlanar = 1, kFree = 2 };

  struct CameraMount {
    int link = 0;
    Eigen::Isometry3d link_T_camera = Eigen::Isometry3d::Identity();
  };
  struct ElasticPair {
    int first = 0;
    int second = 0;
    double ratio = 1;
  };

  KinematicTree tree;
  LinkGeometry geometry;
  Base base = Base::kFixed;
  std::vector<CameraMount> cameras;
  // That of a gearbox of middling quality.
  double backlash_rad = 0.002;
  std::vector<ElasticPair> elastic;
  Eigen::VectorXd joint_offsets;  // For each joint.
  // The first camera's extrinsics are only a guess, and are to be calibrated.
  bool calibrate = false;
};

}  // namespace voxhub
