#include "storage/sensors_codec.h"

#include <cstring>
#include <utility>

#include "proto/codecs/depth_codec.h"
#include "proto/status/macros.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

struct StoredExtrinsics {
  std::array<double, 12> rows{};  // All 0 if there is none.
};

struct StoredOptics {
  gpu::Camera camera;  // All 0 if there is none.
  gpu::Lens lens;
};

struct StoredCamera {
  double depth_units_per_m = 0;
  StoredExtrinsics base_T_camera;
  StoredExtrinsics camera_T_imu;
  StoredExtrinsics camera_T_color;
  StoredOptics depth;
  StoredOptics color;
  gpu::DepthNoise noise;
  gpu::CameraKind kind{};
  uint32_t mask_bytes = 0;  // That follow.
};
static_assert(sizeof(StoredCamera) == 432, "this is the file format");

using Rows = Eigen::Matrix<double, 3, 4, Eigen::RowMajor>;

StoredExtrinsics Stored(const std::optional<Eigen::Isometry3d>& mount) {
  StoredExtrinsics stored;
  if (mount) Rows::Map(stored.rows.data()) = mount->affine();
  return stored;
}

absl::StatusOr<std::optional<Eigen::Isometry3d>> ExtrinsicsOf(const StoredExtrinsics& stored) {
  const Rows rows(stored.rows.data());
  if (rows == Rows::Zero()) return std::nullopt;
  if (!rows.allFinite() || !rows.leftCols<3>().isUnitary(1e-6)) return Damaged("mount");
  Eigen::Isometry3d mount = Eigen::Isometry3d::Identity();
  mount.affine() = rows;
  return mount;
}

bool IsSound(const gpu::Camera& camera) {
  return CheckImageSize(camera.width, camera.height).ok() && camera.fx > 0 && camera.fy > 0;
}

absl::StatusOr<Sensors> TakeCamera(absl::string_view& bytes) {
  StoredCamera stored;
  if (bytes.size() < sizeof(stored)) return Damaged("camera");
  std::memcpy(static_cast<void*>(&stored), bytes.data(), sizeof(stored));
  bytes.remove_prefix(sizeof(stored));
  Sensors sensors{.camera = stored.depth.camera,
                  .depth_units_per_m = stored.depth_units_per_m,
                  .kind = stored.kind,
                  .noise = stored.noise,
                  .lens = stored.depth.lens};
  ASSIGN_OR_RETURN(sensors.base_T_camera, ExtrinsicsOf(stored.base_T_camera));
  ASSIGN_OR_RETURN(sensors.camera_T_imu, ExtrinsicsOf(stored.camera_T_imu));
  ASSIGN_OR_RETURN(const auto camera_T_color, ExtrinsicsOf(stored.camera_T_color));
  if (camera_T_color) sensors.color = {stored.color.camera, stored.color.lens, *camera_T_color};
  const bool sound =
      IsSound(sensors.camera) && (!sensors.color || IsSound(sensors.color->camera)) &&
      sensors.depth_units_per_m > 0 && sensors.noise.IsSound() && stored.mask_bytes <= bytes.size();
  if (!sound) return Damaged("camera");
  if (stored.mask_bytes == 0) return sensors;

  const absl::StatusOr<Image<uint16_t>> mask = DecompressDepth(
      bytes.substr(0, stored.mask_bytes), sensors.camera.width, sensors.camera.height);
  if (!mask.ok()) return Damaged("mask");
  bytes.remove_prefix(stored.mask_bytes);
  sensors.body_mask =
      std::make_shared<std::vector<uint8_t>>(mask->pixels.begin(), mask->pixels.end());
  return sensors;
}

}  // namespace

std::string EncodeSensors(const Sensors& sensors) {
  std::string bytes;
  for (size_t place = 0; place <= sensors.others.size(); ++place) {
    const Sensors& s = sensors.CameraAt(place);
    const std::string mask =
        s.body_mask ? CompressDepth(std::vector<uint16_t>(s.body_mask->begin(), s.body_mask->end()))
                    : "";
    StoredCamera stored{.depth_units_per_m = s.depth_units_per_m,
                        .base_T_camera = Stored(s.base_T_camera),
                        .camera_T_imu = Stored(s.camera_T_imu),
                        .depth = {s.camera, s.lens},
                        .noise = s.noise,
                        .kind = s.kind,
                        .mask_bytes = static_cast<uint32_t>(mask.size())};
    if (s.color) {
      stored.camera_T_color = Stored(s.color->camera_T_color);
      stored.color = {s.color->camera, s.color->lens};
    }
    bytes.append(reinterpret_cast<const char*>(&stored), sizeof(stored)).append(mask);
  }
  return bytes;
}

absl::StatusOr<Sensors> DecodeSensors(absl::string_view bytes) {
  ASSIGN_OR_RETURN(Sensors sensors, TakeCamera(bytes));
  while (!bytes.empty()) {
    ASSIGN_OR_RETURN(sensors.others.emplace_back(), TakeCamera(bytes));
  }
  return sensors;
}

}  // namespace voxhub
