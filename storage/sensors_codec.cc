#include "storage/sensors_codec.h"

#include "proto/codecs/depth_codec.h"
#include "proto/status/macros.h"
#include "storage/checksum.h"
#include "storage/format_1.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

void PutCamera(const Sensors& sensors, stored::Camera& camera) {
  PutOptics(sensors.camera, sensors.lens, *camera.mutable_depth());
  camera.set_depth_units_per_m(sensors.depth_units_per_m);
  if (sensors.base_T_camera) PutPose(*sensors.base_T_camera, *camera.mutable_base_t_camera());
  if (sensors.camera_T_imu) PutPose(*sensors.camera_T_imu, *camera.mutable_camera_t_imu());
  camera.set_kind(static_cast<int>(sensors.kind));
  camera.set_noise_floor_m(sensors.noise.floor_m);
  camera.set_noise_growth_per_m(sensors.noise.growth_per_m);
  camera.set_min_range_m(sensors.min_range_m);
  camera.set_max_range_m(sensors.max_range_m);
  camera.set_min_brightness(sensors.min_brightness);
  camera.set_keeps_registration(!sensors.registers_color);
  camera.set_keeps_calibration(!sensors.self_calibrates);
  camera.set_noise_is_given(sensors.noise_is_given);
  if (sensors.initial_calibration != CameraCalibration())
    PutNumbers(sensors.initial_calibration.values, *camera.mutable_initial_calibration());
  if (sensors.calibration) PutNumbers(sensors.calibration->values, *camera.mutable_calibration());
  if (sensors.color) {
    PutOptics(sensors.color->camera, sensors.color->lens, *camera.mutable_color());
    PutPose(sensors.color->camera_T_color, *camera.mutable_camera_t_color());
  }
  if (const auto& mask = sensors.body_mask)
    camera.set_body_mask(CompressDepth(std::vector<uint16_t>(mask->begin(), mask->end())));
}

bool TakeOptics(const stored::Optics& optics, gpu::Camera& camera, gpu::Lens& lens) {
  camera = {optics.width(), optics.height(), optics.fx(), optics.fy(), optics.cx(), optics.cy()};
  lens.model = static_cast<gpu::Lens::Model>(optics.lens_model());
  if (optics.lens_coefficients_size() > std::ssize(lens.k)) return false;
  std::ranges::copy(optics.lens_coefficients(), lens.k.begin());
  return CheckImageSize(camera.width, camera.height).ok() && camera.fx > 0 && camera.fy > 0;
}

bool TakeExtrinsics(const StoredNumbers& numbers, std::optional<Eigen::Isometry3d>& pose) {
  return numbers.empty() || TakePose(numbers, pose.emplace());
}

bool TakeCalibration(const StoredNumbers& numbers, CameraCalibration& calibration) {
  return TakeNumbers(numbers, calibration.values) && calibration.IsSound();
}

absl::StatusOr<Sensors> TakeCamera(const stored::Camera& camera) {
  Sensors sensors{.depth_units_per_m = camera.depth_units_per_m(),
                  .kind = static_cast<gpu::CameraKind>(camera.kind()),
                  .noise = {camera.noise_floor_m(), camera.noise_growth_per_m()}};
  if (camera.has_min_range_m()) sensors.min_range_m = camera.min_range_m();
  if (camera.has_max_range_m()) sensors.max_range_m = camera.max_range_m();
  if (camera.has_min_brightness()) sensors.min_brightness = camera.min_brightness();
  bool sound = sensors.min_range_m < sensors.max_range_m &&
               TakeOptics(camera.depth(), sensors.camera, sensors.lens) &&
               TakeExtrinsics(camera.base_t_camera(), sensors.base_T_camera) &&
               TakeExtrinsics(camera.camera_t_imu(), sensors.camera_T_imu) &&
               sensors.depth_units_per_m > 0 && sensors.noise.IsSound();
  sensors.registers_color = !camera.keeps_registration();
  sensors.self_calibrates = !camera.keeps_calibration();
  sensors.noise_is_given = camera.noise_is_given();
  if (!camera.initial_calibration().empty())
    sound = sound && TakeCalibration(camera.initial_calibration(), sensors.initial_calibration);
  if (!camera.calibration().empty())
    sound = sound &&
            TakeCalibration(camera.calibration(), sensors.calibration.emplace(CameraCalibration()));
  if (camera.has_color()) {
    ColorCamera& color = sensors.color.emplace(ColorCamera());
    sound = sound && TakeOptics(camera.color(), color.camera, color.lens) &&
            TakePose(camera.camera_t_color(), color.camera_T_color);
  }
  if (!sound) return Damaged("camera");
  if (camera.body_mask().empty()) return sensors;

  const absl::StatusOr<Image<uint16_t>> mask =
      DecompressDepth(camera.body_mask(), sensors.camera.width, sensors.camera.height);
  if (!mask.ok()) return Damaged("mask");
  sensors.body_mask =
      std::make_shared<std::vector<uint8_t>>(mask->pixels.begin(), mask->pixels.end());
  return sensors;
}

void PutScanner(const Scanner& scanner, stored::Scanner& message) {
  message.set_is_laser(scanner.kind == Scanner::Kind::kLaser);
  PutPose(scanner.base_T_scanner, *message.mutable_base_t_scanner());
  message.set_min_range_m(scanner.min_range_m);
  message.set_max_range_m(scanner.max_range_m);
  message.set_deskewed(scanner.deskewed);
  message.set_min_angle_rad(scanner.min_angle_rad);
  message.set_max_angle_rad(scanner.max_angle_rad);
  message.set_beam_count(scanner.beam_count);
  message.set_sweep_s(scanner.sweep_s);
}

absl::StatusOr<Scanner> TakeScanner(const stored::Scanner& message) {
  Scanner scanner{.kind = message.is_laser() ? Scanner::Kind::kLaser : Scanner::Kind::kLidar,
                  .min_range_m = message.min_range_m(),
                  .max_range_m = message.max_range_m(),
                  .deskewed = message.deskewed(),
                  .min_angle_rad = message.min_angle_rad(),
                  .max_angle_rad = message.max_angle_rad(),
                  .beam_count = message.beam_count(),
                  .sweep_s = message.sweep_s()};
  if (!TakePose(message.base_t_scanner(), scanner.base_T_scanner) || !scanner.Validate().ok())
    return Damaged("scanner");
  return scanner;
}

}  // namespace

std::string EncodeSensors(const Sensors& sensors) {
  stored::Sensors message;
  message.set_tag(kStoredTag);
  for (size_t i = 0; i <= sensors.others.size(); ++i)
    PutCamera(sensors.CameraAt(i), *message.add_cameras());
  for (const Scanner& scanner : sensors.scanners) PutScanner(scanner, *message.add_scanners());
  message.set_has_no_camera(!sensors.has_camera);
  return message.SerializeAsString();
}

absl::StatusOr<Sensors> DecodeSensors(absl::string_view bytes) {
  ASSIGN_OR_RETURN(const std::string current, UpgradeSensors(bytes));
  stored::Sensors message;
  if (!ParseStored(current, message) || message.cameras().empty()) return Damaged("camera");
  ASSIGN_OR_RETURN(Sensors sensors, TakeCamera(message.cameras(0)));
  for (int i = 1; i < message.cameras_size(); ++i) {
    ASSIGN_OR_RETURN(sensors.others.emplace_back(), TakeCamera(message.cameras(i)));
  }
  for (const stored::Scanner& scanner : message.scanners()) {
    ASSIGN_OR_RETURN(sensors.scanners.emplace_back(), TakeScanner(scanner));
  }
  sensors.has_camera = !message.has_no_camera();
  return sensors;
}

}  // namespace voxhub
