#include "server/rpc/messages/articulation.h"

#include <cmath>
#include <set>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"
#include "server/kinematics/urdf.h"

namespace voxhub {
namespace {

absl::StatusOr<Meshes> MeshesOf(const v1::Articulation& message) {
  constexpr int kMaxTriangles = 300'000;
  Meshes meshes;
  int triangle_count = 0;
  for (const v1::LinkMesh& sent : message.meshes()) {
    const std::string label = absl::StrCat("mesh '", sent.name().substr(0, 200), "'");
    if (sent.triangles().empty() || sent.vertices_size() % 3 != 0 || sent.triangles_size() % 3 != 0)
      return Invalid(label,
                     " needs a triangle, and three numbers for each vertex and each triangle");
    triangle_count += sent.triangles_size() / 3;
    if (triangle_count > kMaxTriangles || sent.vertices_size() > 3 * sent.triangles_size())
      return Invalid("the meshes have over ", kMaxTriangles,
                     " triangles, or more vertices than those use; send simpler ones");
    TriangleMesh& mesh = meshes[sent.name()] = {};
    for (int i = 0; i < sent.vertices_size(); i += 3)
      mesh.vertices.emplace_back(sent.vertices().data() + i);
    for (int i = 0; i < sent.triangles_size(); i += 3) {
      const auto& triangle = mesh.triangles.emplace_back(
          std::array{sent.triangles(i), sent.triangles(i + 1), sent.triangles(i + 2)});
      if (std::ranges::max(triangle) >= mesh.vertices.size())
        return Invalid(label, " has ", mesh.vertices.size(), " vertices, but triangle ", i / 3,
                       " uses number ", std::ranges::max(triangle));
    }
  }
  return meshes;
}

absl::StatusOr<Articulation::CameraMount> MountOf(const v1::DepthCamera& camera,
                                                  const Sensors& sensors,
                                                  const KinematicTree& tree) {
  constexpr double kMaxReachM = 100;
  if (camera.link().empty() == !sensors.base_T_camera)
    return Invalid("with an articulation, a camera needs either a link or base_T_camera");
  Articulation::CameraMount mount{0, sensors.body_T_camera()};
  if (!camera.link().empty()) {
    ASSIGN_OR_RETURN(mount.link, tree.FindLink(camera.link()));
    if (camera.has_link_t_camera()) {
      ASSIGN_OR_RETURN(mount.link_T_camera,
                       Within("link_T_camera", FromProto(camera.link_t_camera())));
    }
  }
  if (mount.link_T_camera.translation().norm() < kMaxReachM) return mount;
  return Invalid("it is over ", kMaxReachM, " m from its link; lengths must be in metres");
}

absl::StatusOr<int> PlaceOf(const std::string& name, const KinematicTree& tree) {
  ASSIGN_OR_RETURN(const std::optional<int> place, tree.FindJoint(name));
  if (!place) return Invalid("joint '", name, "' is fixed, or mimics another");
  return *place;
}

absl::Status AddElastic(const v1::Articulation& message, Articulation& robot) {
  constexpr double kMaxRatio = 100;
  std::set<int> seconds;
  for (const v1::ElasticPair& sent : message.elastic()) {
    Articulation::ElasticPair& pair = robot.elastic.emplace_back();
    ASSIGN_OR_RETURN(pair.first, PlaceOf(sent.first(), robot.tree));
    ASSIGN_OR_RETURN(pair.second, PlaceOf(sent.second(), robot.tree));
    if (sent.has_ratio()) pair.ratio = sent.ratio();
    if (pair.first == pair.second || !seconds.insert(pair.second).second)
      return Invalid("joint '", sent.second(), "' can follow only one joint, and not itself");
    if (!(std::abs(pair.ratio) <= kMaxRatio))
      return Invalid("the ratio must be within ", kMaxRatio, " of 0");
  }
  return absl::OkStatus();
}

absl::Status AddOffsets(const v1::Articulation& message, Articulation& robot) {
  constexpr double kMaxOffsetRad = 1;
  robot.joint_offsets.setZero(robot.tree.joint_count());
  for (const auto& [name, offset] : message.joint_offsets()) {
    ASSIGN_OR_RETURN(const int joint, PlaceOf(name, robot.tree));
    if (!(std::abs(offset) <= kMaxOffsetRad))
      return Invalid("joint '", name, "' has ", offset,
                     "; it must be within 1 of 0, and in radians, not degrees");
    robot.joint_offsets[joint] = offset;
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::shared_ptr<const Articulation>> ArticulationOf(const v1::OpenStream& open,
                                                                   const Sensors& sensors) {
  constexpr double kMaxBacklashRad = 0.1;
  const auto& cameras = open.sensors().cameras();
  if (!open.sensors().has_articulation()) {
    if (open.calibrate() ||
        std::ranges::any_of(cameras, [](const auto& camera) { return !camera.link().empty(); }))
      return Invalid(open.calibrate() ? "calibrating" : "a camera's link",
                     " needs an articulation, with the robot's URDF");
    return nullptr;
  }
  const v1::Articulation& message = open.sensors().articulation();
  if (!v1::Articulation::Base_IsValid(message.base()))
    return Invalid("this server knows no base of kind ", message.base());
  Articulation robot{.base = static_cast<Articulation::Base>(message.base()),
                     .calibrate = open.calibrate()};
  ASSIGN_OR_RETURN(robot.tree, Within("the URDF", ParseUrdf(message.urdf())));
  for (int i = 0; i < cameras.size(); ++i) {
    ASSIGN_OR_RETURN(robot.cameras.emplace_back(),
                     Within(i == 0 ? "the camera" : absl::StrCat("camera ", i),
                            MountOf(cameras[i], sensors.CameraAt(i), robot.tree)));
  }
  if (message.has_backlash_rad()) robot.backlash_rad = message.backlash_rad();
  if (!(robot.backlash_rad >= 0 && robot.backlash_rad <= kMaxBacklashRad))
    return Invalid("the backlash is ", robot.backlash_rad, "; it must be 0 to ", kMaxBacklashRad,
                   " radians");
  RETURN_IF_ERROR(Within("an elastic pair", AddElastic(message, robot)));
  RETURN_IF_ERROR(Within("joint_offsets", AddOffsets(message, robot)));
  ASSIGN_OR_RETURN(const Meshes meshes, MeshesOf(message));
  ASSIGN_OR_RETURN(robot.geometry, LinkGeometry::Of(robot.tree, meshes));
  return std::make_shared<const Articulation>(std::move(robot));
}

v1::Posture ToProto(const Posture& posture, const Eigen::Isometry3d& map_T_base,
                    const KinematicTree& tree) {
  v1::Posture message;
  *message.mutable_map_t_base() = ToProto(map_T_base);
  for (int i = 0; i < tree.joint_count(); ++i) {
    v1::Posture::Joint& joint = *message.add_joints();
    joint.set_name(tree.joints[i].name);
    joint.set_position(posture.positions[i]);
    joint.set_sigma(posture.sigmas[i]);
    if (const std::optional<double>& measured = posture.measured[i]) joint.set_measured(*measured);
  }
  *message.mutable_link_t_camera() = ToProto(posture.link_T_camera);
  for (const double ratio : posture.elastic_ratios) message.add_elastic_ratios(ratio);
  message.set_clock_offset_ns(std::llround(1e9 * posture.clock_offset_s));
  return message;
}

v1::Calibration ToProto(const Calibration& calibration) {
  v1::Calibration message;
  *message.mutable_link_t_camera() = ToProto(calibration.link_T_camera);
  for (const auto& [place, name, offset, sigma, frozen] : calibration.joints) {
    v1::Calibration::Joint& joint = *message.add_joints();
    joint.set_name(name);
    joint.set_offset(offset);
    joint.set_sigma(sigma);
    joint.set_frozen(frozen);
  }
  for (const double entry : calibration.covariance.reshaped()) message.add_covariance(entry);
  for (const Vector6d& direction : calibration.frozen_directions)
    message.mutable_frozen_directions()->Add(direction.begin(), direction.end());
  message.set_enough(calibration.enough);
  message.set_verdict(calibration.verdict);
  message.set_view_count(calibration.view_count);
  message.set_landmark_count(calibration.landmark_count);
  message.set_tag_count(calibration.tag_count);
  message.set_reprojection_px(calibration.reprojection_px);
  message.set_wander_rad(calibration.wander_rad);
  return message;
}

}  // namespace voxhub
