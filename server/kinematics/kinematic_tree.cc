#include "server/kinematics/kinematic_tree.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "absl/strings/escaping.h"
#include "absl/strings/str_join.h"
#include "proto/status/errors.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3d;
using std::numbers::pi;

Isometry3d ParentFrom(const Link& link, const Eigen::VectorXd& positions) {
  if (link.joint < 0) return link.parent_T_rest;
  const double position = link.multiplier * positions[link.joint] + link.offset;
  if (link.slides) return link.parent_T_rest * Eigen::Translation3d(position * link.axis);
  return link.parent_T_rest * Eigen::AngleAxisd(position, link.axis);
}

template <typename Part>
absl::StatusOr<int> Find(const std::vector<Part>& parts, const char* kind,
                         const std::string& name) {
  constexpr size_t kMaxNamed = 24;
  const auto found = std::ranges::find(parts, name, &Part::name);
  if (found != parts.end()) return static_cast<int>(found - parts.begin());
  std::vector<std::string> names(std::min(parts.size(), kMaxNamed + 1));
  for (size_t i = 0; i < names.size(); ++i) names[i] = i < kMaxNamed ? parts[i].name : "...";
  return Invalid("the URDF has no ", kind, " '", absl::CHexEscape(name.substr(0, 80)), "'; it has ",
                 names.empty() ? "none that moves" : absl::StrJoin(names, ", "));
}

}  // namespace

absl::Status Joint::Check(double position) const {
  // A wheel may have turned for years. Huge limits of any other joint stand for none.
  const double reach = std::isinf(upper) ? 1e9 : slides ? 1000 : 4 * pi;
  // A URDF's limits are often a little narrower than the robot's.
  const double margin = 0.3 * unit();
  const auto fits = [&](double value) {
    return value >= lower - margin && value <= upper + margin && std::abs(value) <= reach;
  };
  if (fits(position)) return absl::OkStatus();
  const char* const cure = slides ? "; positions must be in metres, not millimetres"
                                  : "; positions must be in radians, not degrees";
  return Invalid("joint '", name, "' is at ", position, ", and its limits are ", lower, " and ",
                 upper, fits(position * (slides ? 0.001 : pi / 180)) ? cure : "");
}

double Joint::Unwound(double position, double near) const {
  return std::isinf(upper) ? near + std::remainder(position - near, 2 * pi) : position;
}

// A radian moves the end of a forearm by about the greater bound.
double Joint::unit() const { return slides ? std::clamp(upper - lower, 0.02, 0.25) : 1; }

absl::StatusOr<int> KinematicTree::FindLink(const std::string& name) const {
  return Find(links, "link", name);
}

absl::StatusOr<std::optional<int>> KinematicTree::FindJoint(const std::string& name) const {
  if (passive_joints.contains(name)) return std::nullopt;
  return Find(joints, "joint", name);
}

Isometry3d KinematicTree::BaseFromLink(int link, const Eigen::VectorXd& positions,
                                       Jacobian* jacobian) const {
  if (jacobian != nullptr) jacobian->setZero(6, joint_count());
  Isometry3d above_T_link = Isometry3d::Identity();
  for (int i = link; i > 0; i = links[i].parent) {
    const Link& above = links[i];
    if (jacobian != nullptr && above.joint >= 0) {
      const Eigen::Matrix3d link_R_above = above_T_link.linear().transpose();
      const Vector3d axis = above.multiplier * above.axis;
      auto motion = jacobian->col(above.joint);
      motion.head<3>() +=
          link_R_above * (above.slides ? axis : axis.cross(above_T_link.translation()).eval());
      if (!above.slides) motion.tail<3>() += link_R_above * axis;
    }
    above_T_link = ParentFrom(above, positions) * above_T_link;
  }
  return above_T_link;
}

std::vector<Isometry3d> KinematicTree::BaseFromLinks(const Eigen::VectorXd& positions) const {
  std::vector<Isometry3d> poses(links.size(), Isometry3d::Identity());
  for (size_t i = 1; i < links.size(); ++i)
    poses[i] = poses[links[i].parent] * ParentFrom(links[i], positions);
  return poses;
}

std::vector<int> KinematicTree::JointsAbove(int link) const {
  std::set<int> above;
  for (int i = link; i > 0; i = links[i].parent) above.insert(links[i].joint);
  above.erase(-1);
  return {above.begin(), above.end()};
}

KinematicTree KinematicTree::ChainTo(int link) const {
  const std::vector<int> above = JointsAbove(link);
  KinematicTree chain;
  for (const int joint : above) chain.joints.push_back(joints[joint]);
  for (int i = link; i >= 0; i = links[i].parent) chain.links.insert(chain.links.begin(), links[i]);
  int parent = -1;
  for (Link& copy : chain.links) {
    copy.parent = parent++;
    copy.visuals = copy.collisions = {};
    if (copy.joint >= 0)
      copy.joint = static_cast<int>(std::ranges::find(above, copy.joint) - above.begin());
  }
  return chain;
}

std::vector<Vector3d> KinematicTree::Bones(const Eigen::VectorXd& positions) const {
  const std::vector<Isometry3d> poses = BaseFromLinks(positions);
  std::vector<Vector3d> ends;
  for (size_t i = 1; i < links.size(); ++i)
    ends.insert(ends.end(), {poses[links[i].parent].translation(), poses[i].translation()});
  return ends;
}

Eigen::VectorXd KinematicTree::Rest() const {
  Eigen::VectorXd rest(joint_count());
  for (int i = 0; i < joint_count(); ++i)
    rest[i] = std::clamp(0.0, joints[i].lower, joints[i].upper);
  return rest;
}

}  // namespace voxhub
