#include "server/rpc/messages/sensors.h"

#include <algorithm>
#include <cmath>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"

namespace voxhub {
namespace {

// Each list of a SelfCalibration has this size.
constexpr int kListSize = 6;

absl::StatusOr<gpu::Lens> LensOf(const v1::Lens& message) {
  // A lens must hold for rays that are six degrees off its axis.
  constexpr float kMinReach = 0.1f;
  if (!v1::Lens::Model_IsValid(message.model()))
    return Invalid("this server knows no lens of model ", message.model());
  const gpu::Lens lens = gpu::Lens::Of(
      message.model(),
      {message.coefficients().data(), static_cast<size_t>(message.coefficients_size())});
  if (static_cast<size_t>(message.coefficients_size()) > lens.coefficient_count()) {
    return Invalid("the lens has ", message.coefficients_size(), " coefficients; its model has ",
                   lens.coefficient_count());
  }
  if (!std::ranges::all_of(lens.k, [](float k) { return std::isfinite(k); }) ||
      lens.Reach() < kMinReach)
    return Invalid("the lens folds the image over; check its coefficients and their order");
  return lens;
}

absl::StatusOr<ColorCamera> ColorCameraOf(const v1::ColorCamera& message) {
  constexpr double kMaxBaselineM = 1;
  ColorCamera color;
  ASSIGN_OR_RETURN(color.camera, FromProto(message.intrinsics()));
  ASSIGN_OR_RETURN(color.lens, LensOf(message.lens()));
  if (message.has_camera_t_color()) {
    ASSIGN_OR_RETURN(color.camera_T_color,
                     Within("camera_T_color", FromProto(message.camera_t_color())));
  }
  if (const double baseline_m = color.camera_T_color.translation().norm();
      baseline_m > kMaxBaselineM)
    return Invalid("it is ", baseline_m,
                   " m from the depth camera; camera_T_color must be in metres");
  return color;
}

absl::StatusOr<CameraCalibration> CalibrationFromProto(const v1::SelfCalibration& message) {
  CameraCalibration calibration;
  calibration.values.head<CameraCalibration::kOptics>() << message.depth_readout_s(),
      message.color_readout_s(), std::min(-message.color_delay_s(), 0.0),
      std::min(message.color_delay_s(), 0.0);
  double* next = &calibration.values[CameraCalibration::kOptics];
  for (const auto* list : {&message.optics(), &message.color_registration(),
                           &message.depth_offset(), &message.depth_gain()}) {
    if (!list->empty() && list->size() != kListSize)
      return Invalid("a list has ", list->size(), " numbers; each needs ", kListSize, ", or none");
    std::ranges::copy(*list, std::exchange(next, next + kListSize));
  }
  if (!calibration.IsSound())
    return Invalid("each number must be between -1 and 1; times are in seconds");
  return calibration;
}

v1::SelfCalibration CalibrationToProto(const CameraCalibration& calibration) {
  v1::SelfCalibration message;
  message.set_depth_readout_s(calibration.values[CameraCalibration::kDepthReadout]);
  message.set_color_readout_s(calibration.values[CameraCalibration::kColorReadout]);
  message.set_color_delay_s(calibration.values[CameraCalibration::kColorTime] -
                            calibration.values[CameraCalibration::kDepthTime]);
  const double* next = &calibration.values[CameraCalibration::kOptics];
  for (auto* list : {message.mutable_optics(), message.mutable_color_registration(),
                     message.mutable_depth_offset(), message.mutable_depth_gain()}) {
    list->Add(next, next + kListSize);
    next += kListSize;
  }
  return message;
}

gpu::DepthNoise NoiseOf(gpu::CameraKind kind, const DepthOptions& options) {
  gpu::DepthNoise noise = gpu::UsualNoise(kind);
  if (options.noise_floor_m > 0) noise.floor_m = static_cast<float>(options.noise_floor_m);
  if (options.noise_growth_per_m > 0)
    noise.growth_per_m = static_cast<float>(options.noise_growth_per_m);
  return noise;
}

absl::StatusOr<Sensors> DepthCameraOf(const v1::DepthCamera& camera, const SensorOptions& options) {
  Sensors result{.min_range_m = static_cast<float>(options.depth.min_range_m),
                 .max_range_m = static_cast<float>(options.depth.max_range_m),
                 .min_brightness = static_cast<float>(options.color.min_brightness),
                 .registers_color = options.color.registration,
                 .self_calibrates = options.self_calibration,
                 .noise_is_given = camera.has_noise() || options.depth.noise_floor_m > 0 ||
                                   options.depth.noise_growth_per_m > 0};
  ASSIGN_OR_RETURN(result.initial_calibration,
                   Within("self_calibration", CalibrationFromProto(camera.self_calibration())));
  ASSIGN_OR_RETURN(result.camera, Within("camera", FromProto(camera.intrinsics())));
  if (camera.has_depth_units_per_m()) result.depth_units_per_m = camera.depth_units_per_m();
  RETURN_IF_ERROR(CheckDepthScale(result.depth_units_per_m));
  if (camera.has_base_t_camera()) {
    ASSIGN_OR_RETURN(result.base_T_camera,
                     Within("base_T_camera", FromProto(camera.base_t_camera())));
  }
  if (camera.has_camera_t_imu()) {
    ASSIGN_OR_RETURN(result.camera_T_imu, Within("camera_T_imu", FromProto(camera.camera_t_imu())));
  }
  if (!v1::DepthCamera::Kind_IsValid(camera.kind())) {
    return Invalid("this server knows no camera of kind ", camera.kind());
  }
  result.kind = static_cast<gpu::CameraKind>(camera.kind());
  result.noise = camera.has_noise()
                     ? gpu::DepthNoise{static_cast<float>(camera.noise().floor_m()),
                                       static_cast<float>(camera.noise().growth_per_m())}
                     : NoiseOf(result.kind, options.depth);
  if (!result.noise.IsSound()) {
    return Invalid("the depth noise has the floor ", result.noise.floor_m, " and the growth ",
                   result.noise.growth_per_m, "; each must be 0.00001 to 0.2");
  }
  ASSIGN_OR_RETURN(result.lens, LensOf(camera.lens()));
  if (camera.has_color()) {
    ASSIGN_OR_RETURN(result.color, Within("the colour camera", ColorCameraOf(camera.color())));
  }
  if (const std::string& mask = camera.body_mask(); !mask.empty()) {
    if (mask.size() != static_cast<size_t>(result.camera.width) * result.camera.height) {
      return Invalid("the body mask has ", mask.size(), " bytes; it needs one for each of ",
                     result.camera.width, "x", result.camera.height, " pixels");
    }
    result.body_mask = std::make_shared<std::vector<uint8_t>>(mask.begin(), mask.end());
  }
  return result;
}

v1::Lens LensToProto(const gpu::Lens& lens) {
  v1::Lens message;
  message.set_model(static_cast<v1::Lens::Model>(lens.model));
  if (lens != gpu::Lens())
    message.mutable_coefficients()->Add(lens.k.data(), lens.k.data() + lens.coefficient_count());
  return message;
}

v1::DepthCamera DepthCameraToProto(const Sensors& sensors) {
  v1::DepthCamera camera;
  *camera.mutable_intrinsics() = CameraToProto(sensors.camera);
  camera.set_depth_units_per_m(sensors.depth_units_per_m);
  if (sensors.base_T_camera) *camera.mutable_base_t_camera() = ToProto(*sensors.base_T_camera);
  if (sensors.camera_T_imu) *camera.mutable_camera_t_imu() = ToProto(*sensors.camera_T_imu);
  camera.set_kind(static_cast<v1::DepthCamera::Kind>(sensors.kind));
  camera.mutable_noise()->set_floor_m(sensors.noise.floor_m);
  camera.mutable_noise()->set_growth_per_m(sensors.noise.growth_per_m);
  *camera.mutable_lens() = LensToProto(sensors.lens);
  if (sensors.calibration)
    *camera.mutable_self_calibration() = CalibrationToProto(*sensors.calibration);
  if (sensors.color) {
    v1::ColorCamera& color = *camera.mutable_color();
    *color.mutable_intrinsics() = CameraToProto(sensors.color->camera);
    *color.mutable_lens() = LensToProto(sensors.color->lens);
    *color.mutable_camera_t_color() = ToProto(sensors.color->camera_T_color);
  }
  return camera;
}

absl::StatusOr<Scanner> ScannerOf(const v1::Scanner& message) {
  if (!v1::Scanner::Kind_IsValid(message.kind()))
    return Invalid("this server knows no scanner of kind ", message.kind());
  ASSIGN_OR_RETURN(const Scanner scanner,
                   Within("base_T_scanner", ScannerFromProto<Scanner>(message)));
  RETURN_IF_ERROR(scanner.Validate());
  return scanner;
}

absl::StatusOr<Sensors> StandInFor(const Scanner& first, const v1::Sensors& message) {
  Sensors sensors{.camera = {80, 60, 60, 60, 39.5f, 29.5f},
                  .base_T_camera = first.base_T_scanner,
                  .registers_color = false,
                  .self_calibrates = false,
                  .has_camera = false};
  if (message.has_scanner_t_imu()) {
    ASSIGN_OR_RETURN(sensors.camera_T_imu,
                     Within("scanner_T_imu", FromProto(message.scanner_t_imu())));
  }
  return sensors;
}

}  // namespace

absl::Status CheckDepthScale(double units_per_m) {
  if (units_per_m >= 1 && units_per_m <= 1e6) return absl::OkStatus();
  return Invalid("depth_units_per_m is ", units_per_m,
                 "; it must be 1 to 1000000, such as 1000 for millimetres");
}

absl::StatusOr<gpu::Camera> FromProto(const v1::Camera& camera) {
  RETURN_IF_ERROR(CheckImageSize(camera.width(), camera.height()));
  // A field of view between about half a degree and 170.
  const double side = std::max(camera.width(), camera.height());
  for (const double focal : {camera.fx(), camera.fy()}) {
    if (focal >= side / 25 && focal <= side * 100) continue;
    return Invalid("a focal length of ", focal, " does not fit an image of ", camera.width(), "x",
                   camera.height(), "; it must be positive and in pixels");
  }
  if (!(std::abs(camera.cx()) <= 2 * side && std::abs(camera.cy()) <= 2 * side)) {
    return Invalid("the principal point (", camera.cx(), ", ", camera.cy(),
                   ") is far outside the image");
  }
  return gpu::Camera{static_cast<int>(camera.width()), static_cast<int>(camera.height()),
                     static_cast<float>(camera.fx()),  static_cast<float>(camera.fy()),
                     static_cast<float>(camera.cx()),  static_cast<float>(camera.cy())};
}

absl::StatusOr<Sensors> FromProto(const v1::Sensors& sensors, const SensorOptions& options) {
  constexpr int kMaxCameras = 8;
  constexpr int kMaxScanners = 4;
  const int camera_count = sensors.has_no_camera() ? 0 : sensors.cameras_size();
  if ((camera_count == 0 && sensors.scanners().empty()) || camera_count > kMaxCameras)
    return Invalid("the sensors list ", camera_count, " cameras; there must be 1 to ", kMaxCameras,
                   ", or a scanner");
  if (sensors.scanners_size() > kMaxScanners)
    return Invalid("the sensors list ", sensors.scanners_size(), " scanners, of at most ",
                   kMaxScanners);
  std::vector<Scanner> scanners;
  for (const v1::Scanner& scanner : sensors.scanners()) {
    const std::string name = absl::StrCat("scanner ", scanners.size());
    ASSIGN_OR_RETURN(scanners.emplace_back(), Within(name, ScannerOf(scanner)));
  }
  ASSIGN_OR_RETURN(Sensors first, camera_count == 0 ? StandInFor(scanners.front(), sensors)
                                                    : DepthCameraOf(sensors.cameras(0), options));
  if (!scanners.empty() && sensors.has_articulation())
    return Invalid("a robot with an articulation cannot have scanners");
  if (!scanners.empty() && !first.base_T_camera)
    return Invalid("beside a scanner, the camera needs base_T_camera");
  first.scanners = std::move(scanners);
  for (int i = 1; i < camera_count; ++i) {
    ASSIGN_OR_RETURN(Sensors other, Within(absl::StrCat("camera ", i),
                                           DepthCameraOf(sensors.cameras(i), options)));
    if (!sensors.has_articulation() && (!first.base_T_camera || !other.base_T_camera))
      return Invalid("with several cameras, each needs base_T_camera");
    if (other.camera_T_imu) return Invalid("camera_T_imu is for the first camera, not camera ", i);
    first.others.push_back(std::move(other));
  }
  return first;
}

v1::Sensors ToProto(const Sensors& sensors) {
  v1::Sensors message;
  for (size_t i = 0; i <= sensors.others.size(); ++i)
    *message.add_cameras() = DepthCameraToProto(sensors.CameraAt(i));
  for (const Scanner& scanner : sensors.scanners) *message.add_scanners() = ScannerToProto(scanner);
  message.set_has_no_camera(!sensors.has_camera);
  if (!sensors.has_camera && sensors.camera_T_imu)
    *message.mutable_scanner_t_imu() = ToProto(*sensors.camera_T_imu);
  return message;
}

}  // namespace voxhub
