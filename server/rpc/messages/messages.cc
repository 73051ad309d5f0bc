#include "server/rpc/messages/messages.h"

#include <cmath>
#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

v1::TileId TileIdToProto(const TileId& id) {
  v1::TileId message;
  message.set_submap(static_cast<uint32_t>(id.submap));
  message.set_level(id.level);
  message.set_x(id.index[0]);
  message.set_y(id.index[1]);
  message.set_z(id.index[2]);
  return message;
}

v1::Mesh MeshToProto(const gpu::Mesh& mesh) {
  v1::Mesh message;
  for (const gpu::MeshVertex& vertex : mesh.vertices) {
    message.mutable_vertices()->append(reinterpret_cast<const char*>(&vertex.position),
                                       sizeof(vertex.position));
    message.mutable_colors()->append(reinterpret_cast<const char*>(&vertex.packed_color), 3);
  }
  message.set_triangles(mesh.triangles.data(), mesh.triangles.size() * sizeof(mesh.triangles[0]));
  return message;
}

absl::StatusOr<PositionFix> FixOf(const v1::PositionFix& message) {
  const PositionFix fix{FromProto(message.position()), FromProto(message.sigma_m()),
                        FromProto(message.antenna())};
  if (!(fix.position.norm() < kMaxCoordinateM && fix.antenna.norm() < 100))
    return Invalid("it must be within 10,000 km of the origin, and its antenna within 100 m");
  if (!fix.sigma_m.allFinite() || fix.sigma_m.minCoeff() < 0.001 || fix.sigma_m.maxCoeff() > 1000)
    return Invalid("each of its sigmas must be 0.001 to 1000 m");
  return fix;
}

// This takes a Frame or a Shot.
template <typename Message>
absl::StatusOr<std::optional<int64_t>> ColorStampOf(const Message& message) {
  if (!message.has_color_stamp_ns()) return std::nullopt;
  RETURN_IF_ERROR(Within("colour", CheckStamp(message.color_stamp_ns())));
  return message.color_stamp_ns();
}

}  // namespace

grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), std::string(status.message())};
}

absl::Status CheckStamp(int64_t stamp_ns) {
  constexpr int64_t kLimit = int64_t{1} << 62;  // The year 2116.
  if (stamp_ns > -kLimit && stamp_ns < kLimit) return absl::OkStatus();
  return Invalid("the stamp ", stamp_ns, " is out of range; it must be nanoseconds");
}

absl::StatusOr<ViewOptions> FromProto(const v1::ViewOptions& options) {
  ViewOptions result{.color = options.color()};
  if (options.has_depth_units_per_m()) result.depth_units_per_m = options.depth_units_per_m();
  RETURN_IF_ERROR(CheckDepthScale(result.depth_units_per_m));
  return result;
}

absl::StatusOr<Frame> TakeFrame(v1::Frame& frame) {
  if (frame.number() > INT64_MAX) return Invalid("the frame number must be below 2^63");
  Frame result{.number = frame.number(),
               .stamp_ns = frame.stamp_ns(),
               .depth = FromProto(std::move(*frame.mutable_depth())),
               .color = FromProto(std::move(*frame.mutable_color())),
               .mask = FromProto(std::move(*frame.mutable_mask())),
               .reduced = frame.reduced()};
  RETURN_IF_ERROR(CheckStamp(result.stamp_ns));
  ASSIGN_OR_RETURN(result.color_stamp_ns, ColorStampOf(frame));
  for (v1::Shot& shot : *frame.mutable_others()) {
    RETURN_IF_ERROR(CheckStamp(shot.stamp_ns()));
    result.others.push_back(
        {shot.camera(), shot.stamp_ns(), FromProto(std::move(*shot.mutable_depth())),
         FromProto(std::move(*shot.mutable_color())), FromProto(std::move(*shot.mutable_mask()))});
    ASSIGN_OR_RETURN(result.others.back().color_stamp_ns, ColorStampOf(shot));
  }
  for (v1::Scan& scan : *frame.mutable_scans()) {
    RETURN_IF_ERROR(Within("scan", CheckStamp(scan.stamp_ns())));
    result.scans.push_back(
        {scan.scanner(), scan.stamp_ns(), FromProto(std::move(*scan.mutable_readings()))});
  }
  if (frame.has_fix()) {
    ASSIGN_OR_RETURN(result.fix, Within("the position fix", FixOf(frame.fix())));
  }
  if (frame.has_map_t_camera()) {
    ASSIGN_OR_RETURN(result.map_T_camera, Within("map_T_camera", FromProto(frame.map_t_camera())));
  }
  return result;
}

absl::StatusOr<TrajectoryId> ComponentOf(uint32_t component, const Map& map) {
  if (component != 0)
    RETURN_IF_ERROR(Within("component", map.CheckTrajectory(TrajectoryId{component})));
  return TrajectoryId{component};
}

v1::View ToProto(View view) {
  v1::View message;
  *message.mutable_camera() = CameraToProto(view.camera);
  *message.mutable_depth() = ToProto(std::move(view.depth));
  message.set_depth_units_per_m(view.depth_units_per_m);
  if (view.color.encoding != Encoding::kNone)
    *message.mutable_color() = ToProto(std::move(view.color));
  return message;
}

v1::FramePose ToProto(const FramePose& pose) {
  v1::FramePose message;
  message.set_frame_number(pose.number);
  message.set_stamp_ns(pose.stamp_ns);
  const Estimate& estimate = pose.estimate;
  message.set_state(static_cast<v1::TrackingState>(estimate.state));
  *message.mutable_map_t_camera() = ToProto(estimate.map_T_camera());
  *message.mutable_smooth_t_camera() = ToProto(estimate.smooth_T_camera);
  if (estimate.odom_T_base)
    *message.mutable_map_t_odom() =
        ToProto(estimate.map_T_base() * estimate.odom_T_base->inverse());
  for (const double entry : estimate.covariance.reshaped()) message.add_covariance(entry);
  for (const Vector6d& direction : estimate.degenerate_directions) {
    message.mutable_free_directions()->Add(direction.begin(), direction.end());
  }
  *message.mutable_gyroscope_bias() = VectorToProto(estimate.gyroscope_bias);
  message.set_odometry_clock_offset_ns(std::llround(1e9 * estimate.odometry_clock_offset_s));
  *message.mutable_accelerometer_bias() = VectorToProto(estimate.accelerometer_bias);
  message.set_imu_clock_offset_ns(std::llround(1e9 * estimate.imu_clock_offset_s));
  message.set_reason(static_cast<v1::TrackingReason>(estimate.reason));
  v1::Fit& fit = *message.mutable_fit();
  fit.set_overlap(estimate.fit.overlap);
  fit.set_inlier_ratio(estimate.fit.inlier_ratio);
  fit.set_residual_m(estimate.fit.residual_m);
  fit.set_feature_count(estimate.fit.feature_count);
  message.set_component(static_cast<uint32_t>(pose.component));
  message.set_moving_share(pose.dynamic_mask.share);
  message.set_mapping_time_ns(absl::ToInt64Nanoseconds(pose.mapping_time));
  return message;
}

v1::TrajectoryDescription ToProto(const TrajectorySummary& trajectory) {
  v1::TrajectoryDescription message;
  message.set_id(static_cast<uint32_t>(trajectory.record.id));
  message.set_robot(trajectory.record.robot);
  *message.mutable_sensors() = ToProto(trajectory.record.sensors);
  message.set_component(static_cast<uint32_t>(trajectory.record.component));
  message.set_frame_count(trajectory.frame_count);
  message.set_keyframe_count(trajectory.keyframe_count);
  return message;
}

v1::TrajectoryChunk::Entry ToProto(const PlacedPose& placed) {
  const PoseRecord& pose = placed.pose;
  v1::TrajectoryChunk::Entry message;
  message.set_frame_number(pose.frame.number);
  message.set_stamp_ns(pose.stamp_ns);
  *message.mutable_map_t_camera() = ToProto(placed.map_T_submap * pose.submap_T_camera);
  message.set_state(static_cast<v1::TrackingState>(pose.state));
  message.set_reason(static_cast<v1::TrackingReason>(pose.reason));
  return message;
}

v1::TileUpdate ToProto(const TileUpdate& update) {
  v1::TileUpdate message;
  for (const auto& [id, map_T_submap] : update.map_T_submaps) {
    v1::SubmapPose& pose = *message.add_submaps();
    pose.set_submap(static_cast<uint32_t>(id));
    *pose.mutable_map_t_submap() = ToProto(map_T_submap);
  }
  for (const auto& [id, version, mesh] : update.tiles) {
    v1::Tile& tile = *message.add_tiles();
    *tile.mutable_id() = TileIdToProto(id);
    tile.set_version(version);
    *tile.mutable_mesh() = MeshToProto(*mesh);
  }
  for (const TileId& id : update.removed) *message.add_removed_tiles() = TileIdToProto(id);
  message.set_caught_up(update.caught_up);
  return message;
}

}  // namespace voxhub
