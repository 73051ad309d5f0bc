#include "client/articulation_messages.h"

#include "proto/status/macros.h"
#include "proto/wire.h"

namespace voxhub::client {

v1::Articulation ToProto(const Articulation& articulation) {
  v1::Articulation message;
  message.set_urdf(articulation.urdf);
  message.set_base(static_cast<v1::Articulation::Base>(articulation.base));
  for (const auto& [name, vertices, triangles] : articulation.meshes) {
    v1::LinkMesh& mesh = *message.add_meshes();
    mesh.set_name(name);
    for (const auto& vertex : vertices) mesh.mutable_vertices()->Add(vertex.begin(), vertex.end());
    for (const auto& corners : triangles)
      mesh.mutable_triangles()->Add(corners.begin(), corners.end());
  }
  if (articulation.backlash_rad) message.set_backlash_rad(*articulation.backlash_rad);
  for (const auto& [first, second, ratio] : articulation.elastic) {
    v1::ElasticPair& pair = *message.add_elastic();
    pair.set_first(first);
    pair.set_second(second);
    pair.set_ratio(ratio);
  }
  message.mutable_joint_offsets()->insert(articulation.joint_offsets.begin(),
                                          articulation.joint_offsets.end());
  return message;
}

v1::Samples ToProto(const JointSample& sample) {
  v1::Samples samples;
  v1::JointSample& message = *samples.add_joints();
  message.set_stamp_ns(sample.stamp_ns);
  for (const std::string& name : sample.names) message.add_names(name);
  message.mutable_positions()->Add(sample.positions.begin(), sample.positions.end());
  return samples;
}

absl::StatusOr<Posture> FromProto(const v1::Posture& message) {
  Posture posture{
      .elastic_ratios = {message.elastic_ratios().begin(), message.elastic_ratios().end()},
      .clock_offset = std::chrono::nanoseconds(message.clock_offset_ns())};
  ASSIGN_OR_RETURN(posture.map_T_base, voxhub::FromProto(message.map_t_base()));
  ASSIGN_OR_RETURN(posture.link_T_camera, voxhub::FromProto(message.link_t_camera()));
  for (const v1::Posture::Joint& joint : message.joints()) {
    posture.joints.push_back({joint.name(), joint.position(), joint.sigma()});
    if (joint.has_measured()) posture.joints.back().measured = joint.measured();
  }
  return posture;
}

absl::StatusOr<Calibration> FromProto(const v1::Calibration& message) {
  Calibration calibration{.enough = message.enough(),
                          .verdict = message.verdict(),
                          .view_count = message.view_count(),
                          .landmark_count = message.landmark_count(),
                          .tag_count = message.tag_count(),
                          .reprojection_px = message.reprojection_px(),
                          .wander_rad = message.wander_rad()};
  ASSIGN_OR_RETURN(calibration.link_T_camera, voxhub::FromProto(message.link_t_camera()));
  for (const v1::Calibration::Joint& joint : message.joints())
    calibration.joints.push_back({joint.name(), joint.offset(), joint.sigma(), joint.frozen()});
  const int64_t size = 6 + message.joints_size();
  if (message.covariance_size() != size * size)
    return absl::DataLossError("the server sent a malformed covariance");
  calibration.covariance = Eigen::MatrixXd::Map(message.covariance().data(), size, size);
  for (int first = 0; first + 6 <= message.frozen_directions_size(); first += 6)
    calibration.frozen_directions.emplace_back(message.frozen_directions().data() + first);
  return calibration;
}

}  // namespace voxhub::client
