#include "client/messages.h"

#include <algorithm>

#include "client/frame_encoding.h"
#include "client/sensor_messages.h"
#include "proto/codecs/decode.h"
#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub::client {
namespace {

TileId IdOf(const v1::TileId& id) {
  return {id.submap(), static_cast<int>(id.level()), {id.x(), id.y(), id.z()}};
}

template <typename T>
std::vector<T> ArrayOf(const std::string& bytes) {
  std::vector<T> values(bytes.size() / sizeof(T));
  std::copy_n(bytes.data(), values.size() * sizeof(T), reinterpret_cast<char*>(values.data()));
  return values;
}

absl::StatusOr<Tile> TileOf(const v1::Tile& message) {
  Tile tile{IdOf(message.id()), message.version(),
            ArrayOf<Eigen::Vector3f>(message.mesh().vertices()),
            ArrayOf<std::array<uint8_t, 3>>(message.mesh().colors()),
            ArrayOf<std::array<uint32_t, 3>>(message.mesh().triangles())};
  const auto is_sound = [&tile](const auto& t) {
    return std::ranges::max(t) < tile.vertices.size();
  };
  if (tile.colors.size() == tile.vertices.size() && std::ranges::all_of(tile.triangles, is_sound)) {
    return tile;
  }
  return absl::DataLossError("the server sent a malformed tile");
}

}  // namespace

absl::Status FromGrpc(const grpc::Status& status, const Connection& connection) {
  const absl::Status result(static_cast<absl::StatusCode>(status.error_code()),
                            status.error_message());
  // gRPC has several codes for a link that breaks, and the server uses none of them for anything
  // else.
  if (!absl::IsUnavailable(result) && !absl::IsCancelled(result) && !absl::IsUnknown(result))
    return result;
  return absl::UnavailableError(
      absl::StrCat("lost the server at ", connection.address(), ": ", result.message()));
}

v1::ViewOptions ToProto(const ViewOptions& options) {
  v1::ViewOptions message;
  message.set_color(options.color);
  message.set_depth_units_per_m(options.depth_units_per_m);
  return message;
}

v1::HeightBand ToProto(const HeightBand& band) {
  v1::HeightBand message;
  message.set_min_z(band.min_z);
  message.set_max_z(band.max_z);
  return message;
}

v1::OpenStream ToProto(const RobotOptions& options) {
  v1::OpenStream message;
  message.set_map(options.map);
  message.set_robot(options.name);
  message.set_localize(options.localize);
  message.set_update(options.update);
  message.set_calibrate(options.calibrate);
  message.mutable_options()->insert(options.options.begin(), options.options.end());
  *message.mutable_sensors() = ToProto(options.sensors);
  message.mutable_assumptions()->set_wheeled(options.assumptions.wheeled);
  message.mutable_assumptions()->set_manhattan(options.assumptions.manhattan);
  message.mutable_assumptions()->set_static_scene(options.assumptions.static_scene);
  message.set_pacing(options.pacing == Pacing::kLive ? v1::OpenStream::LIVE
                                                     : v1::OpenStream::REPLAY);
  if (options.voxel_size_m) message.set_voxel_size_m(*options.voxel_size_m);
  return message;
}

v1::Samples ToProto(const OdometrySample& sample) {
  v1::Samples samples;
  v1::OdometrySample& message = *samples.add_odometry();
  message.set_stamp_ns(sample.stamp_ns);
  *message.mutable_odom_t_base() = ToProto(sample.odom_T_base);
  if (sample.motion_covariance) {
    for (const double entry : sample.motion_covariance->reshaped())
      message.add_motion_covariance(entry);
  }
  message.set_reset(sample.reset);
  return samples;
}

v1::Samples ToProto(const ImuSample& sample) {
  v1::Samples samples;
  v1::ImuSample& message = *samples.add_imu();
  message.set_stamp_ns(sample.stamp_ns);
  *message.mutable_angular_velocity() = VectorToProto(sample.angular_velocity);
  *message.mutable_linear_acceleration() = VectorToProto(sample.linear_acceleration);
  return samples;
}

absl::StatusOr<View> FromProto(const v1::View& view) {
  View result{CameraOf(view.camera()), view.depth_units_per_m()};
  ASSIGN_OR_RETURN(Image<uint16_t> depth,
                   DecompressDepth(view.depth().data(), result.camera.width, result.camera.height));
  result.depth = std::move(depth.pixels);
  if (!view.has_color()) return result;
  ASSIGN_OR_RETURN(const Image<Rgb> color, DecodeJpeg(view.color().data()));
  result.rgb = PackRgb(color);
  RETURN_IF_ERROR(CheckCount("the view's colour", result.rgb.size(), 3, result.camera));
  return result;
}

absl::StatusOr<Movers> MoversOf(const v1::Image& mask) {
  ASSIGN_OR_RETURN(Image<uint8_t> cells, DecodeMask(FromProto(mask)));
  return Movers{cells.width, cells.height, std::move(cells.pixels)};
}

absl::StatusOr<FramePose> FromProto(const v1::FramePose& pose) {
  FramePose result{
      .frame_number = pose.frame_number(),
      .stamp_ns = pose.stamp_ns(),
      .state = static_cast<TrackingState>(pose.state()),
      .mapping_time = std::chrono::nanoseconds(pose.mapping_time_ns()),
      .gyroscope_bias = FromProto(pose.gyroscope_bias()),
      .odometry_clock_offset = std::chrono::nanoseconds(pose.odometry_clock_offset_ns()),
      .component = pose.component(),
      .hurried = pose.hurried(),
      .moving_share = pose.moving_share(),
      .accelerometer_bias = FromProto(pose.accelerometer_bias()),
      .imu_clock_offset = std::chrono::nanoseconds(pose.imu_clock_offset_ns()),
      .reason = static_cast<TrackingReason>(pose.reason()),
      .fit = {pose.fit().overlap(), pose.fit().inlier_ratio(), pose.fit().residual_m(),
              pose.fit().feature_count()}};
  if (pose.has_movers()) {
    ASSIGN_OR_RETURN(result.movers, MoversOf(pose.movers()));
  }
  ASSIGN_OR_RETURN(result.map_T_camera, FromProto(pose.map_t_camera()));
  ASSIGN_OR_RETURN(result.smooth_T_camera, FromProto(pose.smooth_t_camera()));
  if (pose.has_map_t_odom()) {
    ASSIGN_OR_RETURN(result.map_T_odom, FromProto(pose.map_t_odom()));
  }
  if (pose.covariance_size() != result.covariance.size()) {
    return absl::DataLossError("the server sent a malformed covariance");
  }
  std::ranges::copy(pose.covariance(), result.covariance.data());
  for (int first = 0; first + 6 <= pose.free_directions_size(); first += 6) {
    result.free_directions.emplace_back(pose.free_directions().data() + first);
  }
  if (pose.has_posture()) {
    ASSIGN_OR_RETURN(result.posture, FromProto(pose.posture()));
  }
  if (pose.has_view()) {
    ASSIGN_OR_RETURN(result.view, FromProto(pose.view()));
  }
  return result;
}

absl::StatusOr<TileUpdate> FromProto(const v1::TileUpdate& update) {
  TileUpdate result{.caught_up = update.caught_up()};
  for (const v1::SubmapPose& submap : update.submaps()) {
    ASSIGN_OR_RETURN(const Eigen::Isometry3d pose, FromProto(submap.map_t_submap()));
    result.submaps.push_back({submap.submap(), pose});
  }
  for (const v1::Tile& tile : update.tiles()) {
    ASSIGN_OR_RETURN(result.tiles.emplace_back(), TileOf(tile));
  }
  for (const v1::TileId& id : update.removed_tiles()) result.removed_tiles.push_back(IdOf(id));
  return result;
}

absl::StatusOr<MapDescription> FromProto(const v1::MapDescription& description) {
  MapDescription result{.name = description.name(),
                        .voxel_size_m = description.voxel_size_m(),
                        .submap_count = description.submap_count(),
                        .loop_count = description.loop_count()};
  if (description.has_bounds()) {
    ASSIGN_OR_RETURN(result.bounds, FromProto(description.bounds()));
  }
  for (const v1::TrajectoryDescription& t : description.trajectories()) {
    ASSIGN_OR_RETURN(const Sensors sensors, FromProto(t.sensors()));
    result.trajectories.push_back(
        {t.id(), t.robot(), sensors, t.frame_count(), t.keyframe_count(), t.component()});
  }
  return result;
}

}  // namespace voxhub::client
