#include "server/kinematics/urdf.h"

#include <console_bridge/console.h>
#include <urdf_parser/urdf_parser.h>

#include <algorithm>
#include <map>

#include "absl/strings/escaping.h"
#include "absl/synchronization/mutex.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/kinematics/urdf_text.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Vector3d;

// The tracker's cost grows with the cube of the first.
constexpr int kMaxJoints = 64;
constexpr size_t kMaxShapes = 2048;
constexpr double kMaxLengthM = 100;

// urdfdom says what is wrong only in its log, of which a process has one.
class Complaints final : public console_bridge::OutputHandler {
 public:
  void log(const std::string& text, console_bridge::LogLevel level, const char* /*file*/,
           int /*line*/) override {
    constexpr size_t kMaxBytes = 400;
    if (level < console_bridge::CONSOLE_BRIDGE_LOG_ERROR) return;
    absl::StrAppend(&all, all.empty() ? "" : "; ", text);
    all.resize(std::min(all.size(), kMaxBytes));
  }

  std::string all;
};

absl::StatusOr<urdf::ModelInterfaceSharedPtr> Parse(const std::string& text) {
  ABSL_CONST_INIT static absl::Mutex mutex(absl::kConstInit);
  static Complaints& complaints = *new Complaints;
  const absl::MutexLock lock(&mutex);
  console_bridge::useOutputHandler(&complaints);
  complaints.all.clear();
  try {
    if (auto model = urdf::parseURDF(text); model && complaints.all.empty()) return model;
  } catch (const std::exception& error) {
    complaints.all += error.what();
  }
  return Invalid(complaints.all);
}

Vector3d VectorOf(const urdf::Vector3& v) { return {v.x, v.y, v.z}; }

absl::StatusOr<Isometry3d> PoseOf(const urdf::Pose& pose) {
  const urdf::Rotation& r = pose.rotation;
  const Isometry3d result =
      Eigen::Translation3d(VectorOf(pose.position)) * Eigen::Quaterniond(r.w, r.x, r.y, r.z);
  if (result.matrix().allFinite() && result.translation().norm() < kMaxLengthM) return result;
  return Invalid("an origin is over ", kMaxLengthM, " m away; lengths must be in metres");
}

absl::StatusOr<Shape> ShapeOf(const urdf::Geometry& geometry, const urdf::Pose& origin) {
  Shape shape;
  if (const auto* box = dynamic_cast<const urdf::Box*>(&geometry)) {
    shape = {.kind = Shape::Kind::kBox, .size = VectorOf(box->dim) / 2};
  } else if (const auto* tube = dynamic_cast<const urdf::Cylinder*>(&geometry)) {
    shape = {.kind = Shape::Kind::kCylinder,
             .size = {tube->radius, tube->radius, tube->length / 2}};
  } else if (const auto* ball = dynamic_cast<const urdf::Sphere*>(&geometry)) {
    shape = {.kind = Shape::Kind::kCapsule, .size = {ball->radius, ball->radius, 0}};
  } else {
    const auto& mesh = dynamic_cast<const urdf::Mesh&>(geometry);
    shape = {.kind = Shape::Kind::kMesh, .size = VectorOf(mesh.scale), .mesh = mesh.filename};
  }
  const bool sound = shape.kind == Shape::Kind::kMesh
                         ? shape.size.allFinite()
                         : shape.size.minCoeff() >= 0 && shape.size.norm() < kMaxLengthM;
  if (!sound) return Invalid("the size of a shape must be 0 to ", kMaxLengthM, " m");
  ASSIGN_OR_RETURN(shape.link_T_shape, PoseOf(origin));
  return shape;
}

absl::Status AddMatter(const urdf::Link& source, Link& link) {
  if (source.inertial) {
    link.mass_kg = source.inertial->mass;
    link.centre_of_mass = VectorOf(source.inertial->origin.position);
  }
  const auto add = [](const auto& elements, std::vector<Shape>& shapes) {
    for (const auto& element : elements) {
      ASSIGN_OR_RETURN(shapes.emplace_back(), ShapeOf(*element->geometry, element->origin));
    }
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(add(source.visual_array, link.visuals));
  return add(source.collision_array, link.collisions);
}

bool Moves(const urdf::Joint& joint) {
  return joint.type == urdf::Joint::REVOLUTE || joint.type == urdf::Joint::CONTINUOUS ||
         joint.type == urdf::Joint::PRISMATIC;
}

// A joint that mimics is left to Couple.
absl::Status AddJoint(const urdf::Joint& source, Link& link, KinematicTree& tree) {
  ASSIGN_OR_RETURN(link.parent_T_rest, PoseOf(source.parent_to_joint_origin_transform));
  if (!Moves(source) || source.mimic) tree.passive_joints.insert(source.name);
  if (!Moves(source)) {
    if (source.type == urdf::Joint::FIXED || link.parent == 0) return absl::OkStatus();
    return Invalid("only the base may be floating or planar");
  }
  link.slides = source.type == urdf::Joint::PRISMATIC;
  link.axis = VectorOf(source.axis).normalized();
  if (!link.axis.isUnitary(1e-6)) return Invalid("its axis has no direction");
  if (source.mimic) return absl::OkStatus();

  link.joint = tree.joint_count();
  Joint& joint = tree.joints.emplace_back(Joint{source.name, link.slides});
  if (source.type == urdf::Joint::CONTINUOUS) return absl::OkStatus();
  joint.lower = source.limits->lower;
  joint.upper = source.limits->upper;
  if (joint.lower <= joint.upper && joint.lower < kMaxLengthM && joint.upper > -kMaxLengthM)
    return absl::OkStatus();
  return Invalid("its limits, ", joint.lower, " and ", joint.upper, ", leave it no position");
}

// Follows a joint that mimics to one that moves by itself.
absl::Status Couple(const urdf::ModelInterface& model, const KinematicTree& tree, Link& link) {
  constexpr int kMaxSteps = 8;
  urdf::JointConstSharedPtr joint = model.getLink(link.name)->parent_joint;
  if (!Moves(*joint)) return absl::OkStatus();
  for (int step = 0; joint->mimic; ++step) {
    const urdf::JointMimic& mimic = *joint->mimic;
    link.offset += link.multiplier * mimic.offset;
    link.multiplier *= mimic.multiplier;
    joint = model.getJoint(mimic.joint_name);
    if (!joint || !Moves(*joint) || step == kMaxSteps)
      return Invalid("it mimics '", mimic.joint_name, "', which is no joint that moves by itself");
  }
  if (!(std::abs(link.multiplier) + std::abs(link.offset) < 1000))
    return Invalid("the multiplier and offset by which it mimics must be below 1000");
  ASSIGN_OR_RETURN(const std::optional<int> leader, tree.FindJoint(joint->name));
  link.joint = leader.value_or(-1);
  return absl::OkStatus();
}

absl::Status AddBranch(const urdf::Link& source, int parent, KinematicTree& tree) {
  Link link{source.name, parent};
  RETURN_IF_ERROR(Within(absl::StrCat("link '", source.name, "'"), AddMatter(source, link)));
  if (const auto& joint = source.parent_joint)
    RETURN_IF_ERROR(
        Within(absl::StrCat("joint '", joint->name, "'"), AddJoint(*joint, link, tree)));
  const int place = static_cast<int>(tree.links.size());
  tree.links.push_back(std::move(link));
  for (const auto& child : source.child_links) RETURN_IF_ERROR(AddBranch(*child, place, tree));
  return absl::OkStatus();
}

absl::StatusOr<KinematicTree> TreeOf(const std::string& text) {
  ASSIGN_OR_RETURN(const std::string screened, ScreenUrdf(text));
  ASSIGN_OR_RETURN(const urdf::ModelInterfaceSharedPtr model, Parse(screened));
  KinematicTree tree;
  RETURN_IF_ERROR(AddBranch(*model->getRoot(), -1, tree));
  if (tree.joint_count() > kMaxJoints) {
    return Invalid("it has ", tree.joint_count(), " joints that move; the limit is ", kMaxJoints,
                   ", so make those fixed that do not matter");
  }
  size_t shape_count = 0;
  for (Link& link : tree.links) {
    shape_count += link.visuals.size() + link.collisions.size();
    if (link.parent < 0) continue;
    RETURN_IF_ERROR(
        Within(absl::StrCat("joint '", model->getLink(link.name)->parent_joint->name, "'"),
               Couple(*model, tree, link)));
  }
  if (shape_count > kMaxShapes)
    return Invalid("it has ", shape_count, " shapes; the limit is ", kMaxShapes);
  return tree;
}

}  // namespace

absl::StatusOr<KinematicTree> ParseUrdf(const std::string& text) {
  constexpr size_t kMaxMessageBytes = 600;
  absl::StatusOr<KinematicTree> tree = TreeOf(text);
  if (!tree.ok()) return Invalid(tree.status().message().substr(0, kMaxMessageBytes));
  // Names go into replies, where a character reference must not have made them invalid UTF-8.
  const auto is_odd = [](char c) { return c < ' ' || c > '~'; };
  const auto check = [&is_odd](const auto& parts) {
    constexpr size_t kMaxNameBytes = 128;
    for (const auto& part : parts) {
      if (part.name.size() <= kMaxNameBytes && std::ranges::none_of(part.name, is_odd)) continue;
      return Invalid("the name '", absl::CHexEscape(part.name.substr(0, kMaxNameBytes)),
                     "' must be ASCII, and of up to ", kMaxNameBytes, " letters");
    }
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(check(tree->links));
  RETURN_IF_ERROR(check(tree->joints));
  return tree;
}

}  // namespace voxhub
