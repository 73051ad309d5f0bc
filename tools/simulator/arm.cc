#include "tools/simulator/arm.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <tuple>

#include "absl/strings/str_format.h"
#include "server/geometry/eigendecomposition.h"
#include "server/kinematics/urdf.h"
#include "tools/simulator/random.h"

namespace voxhub::sim {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3d;
using Eigen::VectorXd;
using std::numbers::pi;

// Each link is a cylinder along z, with a ball at its joint.
std::string OwnUrdf() {
  struct Segment {
    const char* joint;
    const char* axis;
    double length_m;
    double radius_m;
  };
  constexpr Segment kSegments[] = {{"", "", 0.12, 0.08},
                                   {"waist", "0 0 1", 0.18, 0.065},
                                   {"shoulder", "0 1 0", 0.42, 0.055},
                                   {"elbow", "0 1 0", 0.2, 0.05},
                                   {"forearm", "0 0 1", 0.2, 0.045},
                                   {"wrist", "0 1 0", 0.1, 0.04},
                                   {"hand", "0 0 1", 0.08, 0.035}};
  std::string urdf = "<robot name=\"arm\">\n";
  for (int i = 0; i < std::ssize(kSegments); ++i) {
    const auto [joint, axis, length_m, radius_m] = kSegments[i];
    absl::StrAppendFormat(&urdf, R"(  <link name="link%1$d">
    <inertial><origin xyz="0 0 %2$g"/><mass value="%5$g"/><inertia ixx="0" ixy="0" ixz="0" iyy="0" iyz="0" izz="0"/></inertial>
    <collision><origin xyz="0 0 %2$g"/><geometry><cylinder length="%3$g" radius="%4$g"/></geometry></collision>
    <collision><geometry><sphere radius="%4$g"/></geometry></collision>
  </link>
)",
                          i, length_m / 2, length_m, radius_m, 150 * radius_m * length_m);
    if (i == 0) continue;
    absl::StrAppendFormat(&urdf, R"(  <joint name="%s" type="revolute">
    <parent link="link%d"/><child link="link%d"/><origin xyz="0 0 %g"/><axis xyz="%s"/>
    <limit lower="-3" upper="3" effort="100" velocity="3"/>
  </joint>
)",
                          joint, i - 1, i, kSegments[i - 1].length_m, axis);
  }
  return urdf + R"(  <link name="tool"/>
  <joint name="flange" type="fixed"><parent link="link6"/><child link="tool"/><origin xyz="0 0 0.08"/></joint>
</robot>
)";
}

double BoneLengthM(const KinematicTree& tree, int link) {
  double sum_m = 0;
  for (int i = link; i > 0; i = tree.links[i].parent)
    sum_m += tree.links[i].parent_T_rest.translation().norm();
  return sum_m;
}

// Beyond the most joints that turn, but no finger, and then the farthest out.
int EndOf(const KinematicTree& tree) {
  const auto rank = [&](int link) {
    const std::vector<int> above = tree.JointsAbove(link);
    const auto turning =
        std::ranges::count_if(above, [&](int joint) { return !tree.joints[joint].slides; });
    return std::tuple(turning, -std::ssize(above), BoneLengthM(tree, link), link);
  };
  int end = 0;
  for (int link = 1; link < std::ssize(tree.links); ++link)
    end = rank(link) > rank(end) ? link : end;
  return end;
}

// Damped least squares. Returns the error that is left.
double Reach(const Arm& arm, const Isometry3d& base_T_link, int iterations, VectorXd& positions) {
  constexpr double kDamping = 0.002;
  constexpr double kMaxError = 0.2;
  Vector6d error = Vector6d::Zero();
  for (int iteration = 0; iteration < iterations; ++iteration) {
    KinematicTree::Jacobian jacobian;
    error = Local(arm.tree().BaseFromLink(arm.link, positions, &jacobian).inverse() * base_T_link);
    positions += jacobian.transpose() *
                 Inverted(jacobian * jacobian.transpose() + kDamping * Matrix6d::Identity()) *
                 error * (kMaxError / std::max(error.norm(), kMaxError));
    for (int i = 0; i < positions.size(); ++i) {
      const Joint& joint = arm.tree().joints[i];
      // Leaves room for the encoder's error.
      const double margin = std::min(0.15 * joint.unit(), (joint.upper - joint.lower) / 2);
      positions[i] = std::clamp(positions[i], joint.lower + margin,
                                std::max(joint.upper - margin, joint.lower + margin));
    }
  }
  return error.norm();
}

}  // namespace

absl::StatusOr<Arm> Arm::Load(const std::string& urdf, const std::string& link, const Warn& warn) {
  Arm arm{.files = {OwnUrdf()}, .folder = std::filesystem::path(urdf).parent_path()};
  if (urdf.empty()) {
    ASSIGN_OR_RETURN(arm.files.tree, ParseUrdf(arm.files.urdf));
  } else {
    ASSIGN_OR_RETURN(arm.files, RobotFiles::Read(urdf, warn));
  }
  for (const auto& [name, vertices, triangles] : arm.files.meshes)
    arm.meshes[name] = {vertices, triangles};
  ASSIGN_OR_RETURN(arm.hull, LinkGeometry::Of(arm.tree(), arm.meshes));
  ASSIGN_OR_RETURN(arm.link,
                   link.empty() ? EndOf(arm.tree()) : Within("--link", arm.tree().FindLink(link)));
  if (arm.tree().JointsAbove(arm.link).size() < 2)
    return Invalid("link '", arm.tree().links[arm.link].name,
                   "' must be moved by two joints or more");
  return arm;
}

std::vector<std::string> Arm::JointNames() const {
  std::vector<std::string> names(tree().joints.size());
  std::ranges::transform(tree().joints, names.begin(), &Joint::name);
  return names;
}

double Arm::ReachM() const { return BoneLengthM(tree(), link); }

Isometry3d Arm::UsualMount() const {
  const std::vector<Isometry3d> base_T_links = tree().BaseFromLinks(tree().Rest());
  int last = link;
  while (tree().links[last].joint < 0) last = tree().links[last].parent;
  const Isometry3d link_T_last = base_T_links[link].inverse() * base_T_links[last];
  const Vector3d behind =
      base_T_links[link].inverse() * base_T_links[tree().links[last].parent].translation();
  Vector3d ahead = link_T_last.linear() * tree().links[last].axis;
  if (ahead.dot(behind) > 0) ahead = -ahead;
  const Vector3d aside = std::abs(ahead.x()) < 0.9
                             ? ahead.cross(Vector3d::UnitX()).cross(ahead).normalized()
                             : ahead.unitOrthogonal();
  Isometry3d mount(Eigen::Translation3d(0.08 * aside));
  mount.linear() << ahead.cross(aside), -aside, ahead;
  // No bracket is quite square.
  return mount * Retract({0.01, 0, 0, 0.03, -0.02, 0.04});
}

JointPath Arm::Follow(const std::function<Isometry3d(double)>& base_T_camera,
                      const Isometry3d& link_T_camera, double duration_s) const {
  constexpr double kKnotS = 0.1;
  constexpr int kMarginKnots = 8;
  constexpr int kStarts = 40;
  const auto goal = [&](int knot) {
    return base_T_camera((knot - kMarginKnots) * kKnotS) * link_T_camera.inverse();
  };
  std::vector<VectorXd> best;
  double least_cost = INFINITY;
  for (int start = 0; start < kStarts; ++start) {
    VectorXd positions = tree().Rest();
    for (const int joint : tree().JointsAbove(link))
      positions[joint] += pi * (Uniform(start, joint) - 0.5) * 1.6;
    Reach(*this, goal(0), 80, positions);
    std::vector<VectorXd> knots;
    double cost = 0;
    for (int knot = 0; knot < duration_s / kKnotS + 2 * kMarginKnots && cost < least_cost; ++knot) {
      cost += 10 * Reach(*this, goal(knot), 3, positions);
      if (knot > 0) cost += 10 * (positions - knots.back()).squaredNorm();
      knots.push_back(positions);
      // An elbow that hangs would be in the way.
      for (const Vector3d& end : tree().Bones(positions))
        cost += std::max(0.3 - end.z(), 0.0) * 0.1;
    }
    if (cost >= least_cost) continue;
    least_cost = cost;
    best = std::move(knots);
  }
  // A cubic B-spline, so that an accelerometer feels no jolts.
  return [knots = std::move(best)](double time_s) -> VectorXd {
    const double place =
        std::clamp(time_s / kKnotS + kMarginKnots, 1.0, static_cast<double>(knots.size()) - 3);
    const auto i = static_cast<size_t>(place);
    const double t = place - std::floor(place);
    const auto near = [](double x) { return 4 - 6 * x * x + 3 * x * x * x; };
    return (std::pow(1 - t, 3) * knots[i - 1] + near(t) * knots[i] + near(1 - t) * knots[i + 1] +
            std::pow(t, 3) * knots[i + 2]) /
           6;
  };
}

VectorXd Arm::Torques(const VectorXd& positions, double load_kg) const {
  VectorXd torques = VectorXd::Zero(positions.size());
  for (int i = 0; i < std::ssize(tree().links); ++i) {
    const Link& part = tree().links[i];
    KinematicTree::Jacobian jacobian;
    const Vector3d pull = -9.81 * tree().BaseFromLink(i, positions, &jacobian).linear().row(2);
    Vector6d wrench;
    wrench << (part.mass_kg + (i == link ? load_kg : 0)) * pull,
        part.mass_kg * part.centre_of_mass.cross(pull);
    torques += jacobian.transpose() * wrench;
  }
  return torques;
}

void Arm::Draw(const Isometry3d& world_T_base, const VectorXd& positions, Scene& scene) const {
  constexpr double kRodRadiusM = 0.045;
  const Material paint{Pattern::kPlain, {0.95, 0.5, 0.1}};
  const std::vector<Isometry3d> base_T_links = tree().BaseFromLinks(positions);
  for (const auto& [place, shape, field, stands_in] : hull.parts) {
    const Isometry3d pose = world_T_base * base_T_links[place] * shape.link_T_shape;
    if (shape.kind == Shape::Kind::kMesh) {
      const TriangleMesh mesh = Scaled(meshes.at(shape.mesh), shape);
      for (const auto& triangle : mesh.triangles) {
        Eigen::Matrix3d corners;
        for (int i = 0; i < 3; ++i)
          corners.col(i) = pose * mesh.vertices[triangle[i]].cast<double>();
        scene.AddFacet(corners, paint);
      }
    } else if (shape.kind != Shape::Kind::kCapsule) {
      scene.AddTurned(shape.kind == Shape::Kind::kBox ? Solid::Shape::kBox : Solid::Shape::kColumn,
                      pose, shape.size, paint);
    } else if (const double radius_m = stands_in ? kRodRadiusM : shape.size.x();
               shape.size.z() == 0) {
      scene.AddBall(pose.translation(), radius_m, paint);
    } else {
      scene.AddLimb(pose * Vector3d(0, 0, -shape.size.z()), pose * Vector3d(0, 0, shape.size.z()),
                    radius_m, paint);
    }
  }
}

}  // namespace voxhub::sim
