// A robot's links and joints, as its URDF has them.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace voxhub {

struct Shape {
  enum class Kind { kBox, kCylinder, kCapsule, kMesh };

  Kind kind = Kind::kBox;
  Eigen::Isometry3d link_T_shape = Eigen::Isometry3d::Identity();
  // Half a box's sides. The radius twice and half the shaft, which lies along z. A mesh's scale.
  Eigen::Vector3d size = Eigen::Vector3d::Zero();
  std::string mesh;
};

// One that moves by itself.
struct Joint {
  // Refuses a position that the joint cannot have, and names the unit that it seems to be in.
  absl::Status Check(double position) const;
  // Of all positions that are the same to the joint, the one nearest to `near`.
  double Unwound(double position, double near) const;
  // What counts as one radian of it, so that one figure serves joints of both kinds.
  double unit() const;

  std::string name;
  bool slides = false;
  // Infinite for a continuous one.
  double lower = -INFINITY;
  double upper = INFINITY;
};

struct Link {
  std::string name;
  int parent = -1;
  Eigen::Isometry3d parent_T_rest = Eigen::Isometry3d::Identity();
  // It turns about `axis`, or slides along it, by `multiplier` times that joint plus `offset`.
  int joint = -1;  // None if it is fixed.
  bool slides = false;
  Eigen::Vector3d axis = Eigen::Vector3d::UnitX();
  double multiplier = 1;
  double offset = 0;

  double mass_kg = 0;
  Eigen::Vector3d centre_of_mass = Eigen::Vector3d::Zero();
  std::vector<Shape> visuals;
  std::vector<Shape> collisions;
};

// The argument `positions` has an entry for each of `joints`.
struct KinematicTree {
  // The Jacobian has a column for each joint: a link's twist in its own frame, translation first.
  using Jacobian = Eigen::Matrix<double, 6, Eigen::Dynamic>;

  int joint_count() const { return static_cast<int>(joints.size()); }

  // Both name the choices if there is no such. A fixed or mimic joint has no place.
  absl::StatusOr<int> FindLink(const std::string& name) const;
  absl::StatusOr<std::optional<int>> FindJoint(const std::string& name) const;

  Eigen::Isometry3d BaseFromLink(int link, const Eigen::VectorXd& positions,
                                 Jacobian* jacobian = nullptr) const;
  std::vector<Eigen::Isometry3d> BaseFromLinks(const Eigen::VectorXd& positions) const;
  // The joints that move a link, in order.
  std::vector<int> JointsAbove(int link) const;
  // Only the links from the base to this one, which is the last, with JointsAbove it and no shapes.
  KinematicTree ChainTo(int link) const;
  // From each link to its parent: two ends each, in the base's frame.
  std::vector<Eigen::Vector3d> Bones(const Eigen::VectorXd& positions) const;
  // Zero, or as near to it as the limits allow.
  Eigen::VectorXd Rest() const;

  // Parents come first, and the first link is the base.
  std::vector<Link> links;
  std::vector<Joint> joints;
  std::set<std::string> passive_joints;
};

}  // namespace voxhub
