#include "server/frontend/arm/arm_variables.h"

namespace voxhub {
namespace {

// `positions` are the variable's, or differ from it by a constant.
PoseExpression BaseFromLink(const KinematicTree& tree, int link, const Eigen::VectorXd& positions,
                            FrameIndex frame) {
  KinematicTree::Jacobian jacobian;
  PoseExpression base_T_link{tree.BaseFromLink(link, positions, &jacobian)};
  if (!jacobian.isZero(0)) base_T_link.jacobian.Add(JointPositions(frame), jacobian);
  return base_T_link;
}

}  // namespace

Values GivenArm(const Articulation& articulation) {
  Eigen::VectorXd angles(articulation.elastic.size());
  std::ranges::transform(articulation.elastic, angles.begin(),
                         [](const auto& pair) { return std::atan(pair.ratio); });
  Values values;
  values.Set(kLinkFromCamera, articulation.cameras.front().link_T_camera);
  values.SetScalar(kEncoderTimeOffset, 0);
  values.Set(kEncoderBiases, articulation.joint_offsets);
  values.Set(kEncoderGains, Eigen::VectorXd::Zero(articulation.tree.joint_count()));
  values.Set(kElasticAngles, angles);
  return values;
}

absl::Status CheckSameJoints(const Values& saved, const Articulation* articulation) {
  bool same = saved.contains(kLinkFromCamera) == (articulation != nullptr);
  if (same && articulation != nullptr) {
    Values expected = GivenArm(*articulation);
    expected.Set(JointPositions(0), articulation->joint_offsets);
    same = std::ranges::all_of(expected.entries(), [&saved](const Values::Entry& entry) {
      return saved.contains(entry.key) && saved.at(entry.key).dimension() == entry.dimension();
    });
  }
  return same ? absl::OkStatus()
              : absl::FailedPreconditionError(
                    "the stream began with other joints; resume it with the same articulation");
}

PoseExpression BaseFromCamera(const Articulation& articulation, const Values& values,
                              FrameIndex frame) {
  return BaseFromLink(articulation.tree, articulation.cameras.front().link,
                      values.vector(JointPositions(frame)), frame) *
         PoseExpression::Of(values, kLinkFromCamera);
}

Extrinsics LinkExtrinsics(const Articulation& articulation, const Articulation::CameraMount& mount,
                          LaterPosture later) {
  return Extrinsics(
      [&articulation, mount, later = std::move(later)](const Values& values, FrameIndex frame) {
        Eigen::VectorXd positions = values.vector(JointPositions(frame));
        if (later.joint_steps.size() > 0) positions += later.joint_steps;
        return BaseFromCamera(articulation, values, frame).Inverse() * later.base_T_later *
               BaseFromLink(articulation.tree, mount.link, positions, frame) * mount.link_T_camera;
      });
}

}  // namespace voxhub
