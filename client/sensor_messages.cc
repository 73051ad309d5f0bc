#include "client/sensor_messages.h"

#include "client/articulation_messages.h"
#include "proto/status/macros.h"
#include "proto/wire.h"

namespace voxhub::client {
namespace {

v1::Lens LensToProto(const Lens& lens) {
  v1::Lens message;
  message.set_model(static_cast<v1::Lens::Model>(lens.model));
  message.mutable_coefficients()->Add(lens.coefficients.begin(), lens.coefficients.end());
  return message;
}

Lens LensOf(const v1::Lens& lens) {
  return {static_cast<Lens::Model>(lens.model()),
          {lens.coefficients().begin(), lens.coefficients().end()}};
}

v1::SelfCalibration SelfCalibrationToProto(const SelfCalibration& c) {
  v1::SelfCalibration message;
  message.set_depth_readout_s(c.depth_readout_s);
  message.set_color_readout_s(c.color_readout_s);
  message.set_color_delay_s(c.color_delay_s);
  message.mutable_optics()->Add(c.optics.begin(), c.optics.end());
  message.mutable_color_registration()->Add(c.color_registration.begin(),
                                            c.color_registration.end());
  message.mutable_depth_offset()->Add(c.depth_offset.begin(), c.depth_offset.end());
  message.mutable_depth_gain()->Add(c.depth_gain.begin(), c.depth_gain.end());
  return message;
}

SelfCalibration SelfCalibrationOf(const v1::SelfCalibration& message) {
  const auto six = [](const auto& numbers) {
    std::array<double, 6> array{};
    std::copy_n(numbers.begin(), std::min(numbers.size(), 6), array.begin());
    return array;
  };
  return {message.depth_readout_s(), message.color_readout_s(),         message.color_delay_s(),
          six(message.optics()),     six(message.color_registration()), six(message.depth_offset()),
          six(message.depth_gain())};
}

v1::DepthCamera DepthCameraToProto(const Sensors& sensors) {
  v1::DepthCamera camera;
  *camera.mutable_intrinsics() = CameraToProto(sensors.camera);
  camera.set_depth_units_per_m(sensors.depth_units_per_m);
  camera.set_kind(static_cast<v1::DepthCamera::Kind>(sensors.kind));
  *camera.mutable_lens() = LensToProto(sensors.lens);
  camera.mutable_body_mask()->assign(sensors.body_mask.begin(), sensors.body_mask.end());
  if (sensors.base_T_camera)
    *camera.mutable_base_t_camera() = voxhub::ToProto(*sensors.base_T_camera);
  if (sensors.camera_T_imu) *camera.mutable_camera_t_imu() = voxhub::ToProto(*sensors.camera_T_imu);
  if (sensors.self_calibration)
    *camera.mutable_self_calibration() = SelfCalibrationToProto(*sensors.self_calibration);
  camera.set_link(sensors.link);
  if (!sensors.link.empty())
    *camera.mutable_link_t_camera() = voxhub::ToProto(sensors.link_T_camera);
  if (const std::optional<DepthNoise>& noise = sensors.noise) {
    camera.mutable_noise()->set_floor_m(noise->floor_m);
    camera.mutable_noise()->set_growth_per_m(noise->growth_per_m);
  }
  if (const std::optional<ColorCamera>& color = sensors.color) {
    *camera.mutable_color()->mutable_intrinsics() = CameraToProto(color->camera);
    *camera.mutable_color()->mutable_lens() = LensToProto(color->lens);
    *camera.mutable_color()->mutable_camera_t_color() = voxhub::ToProto(color->camera_T_color);
  }
  return camera;
}

absl::StatusOr<Sensors> DepthCameraOf(const v1::DepthCamera& camera) {
  Sensors sensors{.camera = CameraOf(camera.intrinsics()),
                  .depth_units_per_m = camera.depth_units_per_m(),
                  .kind = static_cast<CameraKind>(camera.kind()),
                  .noise = camera.has_noise()
                               ? std::optional(DepthNoise{camera.noise().floor_m(),
                                                          camera.noise().growth_per_m()})
                               : std::nullopt,
                  .lens = LensOf(camera.lens())};
  if (camera.has_base_t_camera()) {
    ASSIGN_OR_RETURN(sensors.base_T_camera, voxhub::FromProto(camera.base_t_camera()));
  }
  if (camera.has_camera_t_imu()) {
    ASSIGN_OR_RETURN(sensors.camera_T_imu, voxhub::FromProto(camera.camera_t_imu()));
  }
  if (camera.has_self_calibration())
    sensors.self_calibration = SelfCalibrationOf(camera.self_calibration());
  if (!camera.has_color()) return sensors;
  ASSIGN_OR_RETURN(const Eigen::Isometry3d camera_T_color,
                   voxhub::FromProto(camera.color().camera_t_color()));
  sensors.color = {CameraOf(camera.color().intrinsics()), LensOf(camera.color().lens()),
                   camera_T_color};
  return sensors;
}

}  // namespace

Camera CameraOf(const v1::Camera& camera) {
  return {static_cast<int>(camera.width()),
          static_cast<int>(camera.height()),
          camera.fx(),
          camera.fy(),
          camera.cx(),
          camera.cy()};
}

v1::Sensors ToProto(const Sensors& sensors) {
  v1::Sensors message;
  if (sensors.articulation) *message.mutable_articulation() = ToProto(*sensors.articulation);
  for (const Scanner& scanner : sensors.scanners) *message.add_scanners() = ScannerToProto(scanner);
  if (!sensors.has_camera()) {
    if (sensors.camera_T_imu)
      *message.mutable_scanner_t_imu() = voxhub::ToProto(*sensors.camera_T_imu);
    return message;
  }
  *message.add_cameras() = DepthCameraToProto(sensors);
  for (const Sensors& other : sensors.others) *message.add_cameras() = DepthCameraToProto(other);
  return message;
}

absl::StatusOr<Sensors> FromProto(const v1::Sensors& message) {
  std::vector<Scanner> scanners;
  for (const v1::Scanner& scanner : message.scanners()) {
    ASSIGN_OR_RETURN(scanners.emplace_back(), ScannerFromProto<Scanner>(scanner));
  }
  if (message.cameras().empty() || message.has_no_camera()) {
    if (scanners.empty()) return absl::DataLossError("a trajectory has no camera");
    Sensors sensors{.base_T_camera = scanners.front().base_T_scanner, .scanners = scanners};
    if (message.has_scanner_t_imu()) {
      ASSIGN_OR_RETURN(sensors.camera_T_imu, voxhub::FromProto(message.scanner_t_imu()));
    }
    return sensors;
  }
  ASSIGN_OR_RETURN(Sensors sensors, DepthCameraOf(message.cameras(0)));
  sensors.scanners = std::move(scanners);
  for (int i = 1; i < message.cameras_size(); ++i) {
    ASSIGN_OR_RETURN(sensors.others.emplace_back(), DepthCameraOf(message.cameras(i)));
  }
  return sensors;
}

}  // namespace voxhub::client
