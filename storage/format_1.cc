#include "storage/format_1.h"

#include <array>

#include "absl/strings/str_cat.h"
#include "gpu/sensor_model.h"
#include "proto/status/macros.h"
#include "storage/byte_planes.h"
#include "storage/checksum.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

struct Format1Camera {
  using Pose = std::array<double, 12>;  // These are its rows, or all 0 if there is none.
  struct Optics {
    gpu::Camera camera;
    gpu::Lens lens;
  };

  double depth_units_per_m = 0;
  Pose base_T_camera{};
  Pose camera_T_imu{};
  Pose camera_T_color{};
  Optics depth;
  Optics color;
  gpu::DepthNoise noise;
  int32_t kind = 0;
  uint32_t mask_bytes = 0;  // So many follow the struct.
};
static_assert(sizeof(Format1Camera) == 432, "this is the file format");

void CopyPose(const Format1Camera::Pose& pose, StoredNumbers& numbers) {
  if (pose != Format1Camera::Pose{}) numbers.Add(pose.begin(), pose.end());
}

// This reads the numbers of a checkpoint in their stored order.
class Format1Checkpoint {
 public:
  explicit Format1Checkpoint(absl::string_view bytes) { plane_.bytes() = std::string(bytes); }

  absl::StatusOr<std::string> Convert() {
    message_.set_tag(kStoredTag);
    message_.set_frame_number(plane_.TakeWhole<uint64_t>());
    message_.set_stamp_ns(plane_.TakeWhole<int64_t>());
    ReadPose(*AddVariable("map_T_local").mutable_pose());
    ReadPose(*AddVariable("local_T_body", /*per_frame=*/true).mutable_pose());
    ReadPose(*message_.mutable_start_t_local());
    ReadPose(*message_.mutable_local_t_smooth());
    Read(6, *message_.mutable_velocity());
    Read(3, *AddVariable("gyroscope_bias").mutable_vector());
    Read(3, *AddVariable("accelerometer_bias").mutable_vector());
    Read(4, *AddVariable("odometry_calibration").mutable_vector());
    Read(1, *AddVariable("odometry_time_offset").mutable_vector());
    Read(1, *AddVariable("manhattan_heading").mutable_vector());
    Read(36, *message_.mutable_covariance());
    Read(36, *message_.mutable_drift_covariance());
    message_.set_tilt_sigma_rad(plane_.TakeWhole<double>());
    message_.set_floor_height_m(plane_.TakeWhole<double>());
    stored::ModelState& manhattan = *message_.add_models();
    manhattan.set_name("manhattan");
    for (int flag = 0; flag < 2; ++flag) manhattan.add_numbers(plane_.Take());
    message_.set_was_lost(plane_.Take() != 0);
    for (int cameras = plane_.Take(); cameras > 0; --cameras) ReadRegistration();
    if (plane_.Take() != 0) ReadArm();
    if (!plane_.spent()) return Damaged("checkpoint");
    return message_.SerializeAsString();
  }

 private:
  stored::Variable& AddVariable(const char* name, bool per_frame = false) {
    stored::Variable& variable = *message_.add_variables();
    variable.set_name(name);
    variable.set_per_frame(per_frame);
    return variable;
  }

  void Read(int count, StoredNumbers& numbers) {
    for (int i = 0; i < count; ++i) numbers.Add(plane_.TakeWhole<double>());
  }

  // Format 1 has a checkpoint's poses column by column.
  void ReadPose(StoredNumbers& numbers) {
    PoseRows rows;
    for (int i = 0; i < rows.size(); ++i) rows(i % 3, i / 3) = plane_.TakeWhole<double>();
    PutNumbers(rows, numbers);
  }

  void ReadRegistration() {
    stored::ColorRegistration& camera = *message_.add_registrations();
    camera.set_frames(plane_.TakeWhole<int32_t>());
    camera.set_chosen(plane_.TakeWhole<int32_t>());
    camera.set_voters(plane_.TakeWhole<float>());
    camera.set_scale(plane_.TakeWhole<float>());
    camera.set_shift_x_px(plane_.TakeWhole<float>());
    camera.set_shift_y_px(plane_.TakeWhole<float>());
  }

  void ReadArm() {
    const int joints = plane_.Take();
    const int pairs = plane_.Take();
    ReadPose(*AddVariable("link_T_camera").mutable_pose());
    Read(1, *AddVariable("encoder_time_offset").mutable_vector());
    Read(joints, *AddVariable("encoder_biases").mutable_vector());
    Read(joints, *AddVariable("encoder_gains").mutable_vector());
    Read(joints, *AddVariable("joint_positions", /*per_frame=*/true).mutable_vector());
    Read(pairs, *AddVariable("elastic_angles").mutable_vector());
  }

  BytePlane plane_;
  stored::Checkpoint message_;
};

absl::Status UpgradeColumn(SqlConnection& database, const char* table, const char* key,
                           const char* column,
                           absl::StatusOr<std::string> (*upgrade)(absl::string_view)) {
  std::vector<std::pair<int64_t, std::string>> blobs;
  const auto convert = [&](SqlRow& row) {
    const int64_t id = row.Integer();
    const absl::StatusOr<absl::string_view> bytes = VerifyChecksum(row.Bytes(), column);
    const absl::StatusOr<std::string> upgraded = bytes.ok() ? upgrade(*bytes) : bytes.status();
    if (upgraded.ok()) blobs.emplace_back(id, AddChecksum(*upgraded));
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(
      database.Query(absl::StrCat("SELECT ", key, ", ", column, " FROM ", table), {}, convert));
  const std::string update =
      absl::StrCat("UPDATE ", table, " SET ", column, " = ? WHERE ", key, " = ?");
  for (const auto& [id, blob] : blobs) RETURN_IF_ERROR(database.Run(update, {SqlBlob{blob}, id}));
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::string> UpgradeSensors(absl::string_view bytes) {
  if (IsStoredMessage(bytes)) return std::string(bytes);
  stored::Sensors message;
  message.set_tag(kStoredTag);
  while (!bytes.empty()) {
    Format1Camera old;
    if (bytes.size() < sizeof(old)) return Damaged("camera");
    std::memcpy(static_cast<void*>(&old), bytes.data(), sizeof(old));
    bytes.remove_prefix(sizeof(old));
    if (old.mask_bytes > bytes.size()) return Damaged("camera");

    stored::Camera& camera = *message.add_cameras();
    PutOptics(old.depth.camera, old.depth.lens, *camera.mutable_depth());
    camera.set_depth_units_per_m(old.depth_units_per_m);
    CopyPose(old.base_T_camera, *camera.mutable_base_t_camera());
    CopyPose(old.camera_T_imu, *camera.mutable_camera_t_imu());
    camera.set_kind(old.kind);
    camera.set_noise_floor_m(old.noise.floor_m);
    camera.set_noise_growth_per_m(old.noise.growth_per_m);
    CopyPose(old.camera_T_color, *camera.mutable_camera_t_color());
    if (!camera.camera_t_color().empty())
      PutOptics(old.color.camera, old.color.lens, *camera.mutable_color());
    camera.set_body_mask(bytes.data(), old.mask_bytes);
    bytes.remove_prefix(old.mask_bytes);
  }
  return message.SerializeAsString();
}

absl::StatusOr<std::string> UpgradeCheckpoint(absl::string_view bytes) {
  if (IsStoredMessage(bytes)) return std::string(bytes);
  return Format1Checkpoint(bytes).Convert();
}

absl::Status MigrateFromFormat1(SqlConnection& database) {
  RETURN_IF_ERROR(UpgradeColumn(database, "trajectories", "id", "sensors", UpgradeSensors));
  return UpgradeColumn(database, "bookmarks", "trajectory", "bookmark", UpgradeCheckpoint);
}

}  // namespace voxhub
