#pragma once

#include <Eigen/Geometry>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/kinematics/link_geometry.h"
#include "tools/recording/robot_files.h"
#include "tools/simulator/scene.h"

namespace voxhub::sim {

// The positions of all joints, by time in seconds.
using JointPath = std::function<Eigen::VectorXd(double)>;

// A robot of any URDF, with a camera or a load at one link.
struct Arm {
  // Both may be empty: for an arm of six joints, and for its end.
  static absl::StatusOr<Arm> Load(const std::string& urdf, const std::string& link,
                                  const Warn& warn);

  const KinematicTree& tree() const { return files.tree; }
  std::vector<std::string> JointNames() const;
  // The length of all bones up to the link.
  double ReachM() const;
  // Beside the link, and looking along the last joint's axis.
  Eigen::Isometry3d UsualMount() const;

  // A smooth path within the limits that keeps the camera as near to those poses as it can.
  JointPath Follow(const std::function<Eigen::Isometry3d(double)>& base_T_camera,
                   const Eigen::Isometry3d& link_T_camera, double duration_s) const;
  // What gravity does to each joint, with a load at the link.
  Eigen::VectorXd Torques(const Eigen::VectorXd& positions, double load_kg) const;

  // A link that lacks its mesh is a rod.
  void Draw(const Eigen::Isometry3d& world_T_base, const Eigen::VectorXd& positions,
            Scene& scene) const;

  RobotFiles files;
  std::filesystem::path folder;  // That has its meshes.
  Meshes meshes;
  LinkGeometry hull;
  int link = 0;
};

}  // namespace voxhub::sim
