#include "server/sensors/frame.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_format.h"
#include "proto/codecs/decode.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/sensors/color_registration.h"
#include "server/sensors/enlargement.h"
#include "server/sensors/rectification.h"
#include "server/sensors/stereo_filter.h"

namespace voxhub {
namespace {

absl::Status CheckSize(const EncodedImage& image, const gpu::Camera& camera) {
  if (image.width == camera.width && image.height == camera.height) return absl::OkStatus();
  return Invalid("the image is ", image.width, "x", image.height, " but the camera is ",
                 camera.width, "x", camera.height);
}

// Returns how often the camera's size was halved to give the image's.
absl::StatusOr<int> HalvingsOf(const EncodedImage& image, const gpu::Camera& camera) {
  constexpr int kMaxHalvings = 4;
  const int halvings = camera.HalvingsTo(image.width);
  if (halvings <= kMaxHalvings && CheckSize(image, camera.Halved(halvings)).ok()) return halvings;
  return CheckSize(image, camera);
}

bool IsPresent(const EncodedImage& image) {
  return image.encoding != Encoding::kNone || !image.data.empty();
}

const gpu::Camera& ColorCameraOf(const Sensors& sensors) {
  return sensors.color ? sensors.color->camera : sensors.camera;
}

// Between the pixels of a sample.
constexpr size_t kStride = 149;

// Of a sample of the pixels.
template <typename Pixel, typename Predicate>
double ShareOf(const Image<Pixel>& image, const Predicate& predicate) {
  double count = 0;
  for (size_t i = 0; i < image.pixels.size(); i += kStride)
    count += predicate(image.pixels[i]) ? 1 : 0;
  return kStride * count / static_cast<double>(image.pixels.size());
}

// Of the readings.
std::vector<float> SampleOf(const Image<float>& depth_m) {
  std::vector<float> sample;
  for (size_t i = 0; i < depth_m.pixels.size(); i += kStride) {
    if (depth_m.pixels[i] > 0) sample.push_back(depth_m.pixels[i]);
  }
  return sample;
}

}  // namespace

absl::Status CheckFullSize(const EncodedImage& depth, const EncodedImage& color,
                           const Sensors& sensors) {
  if (!depth.data.empty()) RETURN_IF_ERROR(Within("depth", CheckSize(depth, sensors.camera)));
  return IsPresent(color) ? Within("colour", CheckSize(color, ColorCameraOf(sensors)))
                          : absl::OkStatus();
}

absl::Status CheckDecodable(const EncodedImage& depth, const EncodedImage& color,
                            const Sensors& sensors) {
  RETURN_IF_ERROR(Within("depth", HalvingsOf(depth, sensors.camera).status()));
  RETURN_IF_ERROR(Within("depth", DecodeDepth(depth, sensors.depth_units_per_m).status()));
  return IsPresent(color) ? DecodeRawColor(color, sensors).status() : absl::OkStatus();
}

absl::StatusOr<Image<Rgb>> DecodeRawColor(const EncodedImage& color, const Sensors& sensors) {
  RETURN_IF_ERROR(Within("colour", HalvingsOf(color, ColorCameraOf(sensors)).status()));
  ASSIGN_OR_RETURN(Image<Rgb> rgb, Within("colour", DecodeColor(color)));
  return Enlarged(std::move(rgb), ColorCameraOf(sensors));
}

absl::StatusOr<FrameImages> DecodeImages(const EncodedImage& depth, const EncodedImage& color,
                                         const Sensors& sensors, const EncodedImage& mask,
                                         int max_halvings) {
  if (depth.data.empty() && (IsPresent(depth) || color.data.empty()))
    return Invalid("the depth image is missing");
  FrameImages images;
  int halvings = MaxHalvings(sensors, max_halvings);
  if (IsPresent(depth)) {
    ASSIGN_OR_RETURN(const int sent, Within("depth", HalvingsOf(depth, sensors.camera)));
    ASSIGN_OR_RETURN(images.depth_m,
                     Within("depth", DecodeDepth(depth, sensors.depth_units_per_m)));
    halvings = std::min(halvings, sent);
  }
  if (IsPresent(color)) {
    ASSIGN_OR_RETURN(const int sent, Within("colour", HalvingsOf(color, ColorCameraOf(sensors))));
    ASSIGN_OR_RETURN(images.color, Within("colour", DecodeColor(color)));
    if (!sensors.color || !IsPresent(depth)) halvings = std::min(halvings, sent);
  }
  const gpu::Camera camera = sensors.camera.Halved(halvings);
  images.depth_m = IsPresent(depth) ? Enlarged(std::move(images.depth_m), camera)
                                    : Image<float>(camera.width, camera.height);
  // Registration samples a separate camera's colour at any size.
  if (!sensors.color) images.color = Enlarged(std::move(images.color), camera);
  if (IsPresent(depth)) RETURN_IF_ERROR(Within("mask", DropMasked(mask, images.depth_m)));
  return Rectify(std::move(images), sensors);
}

absl::Status DropMasked(const EncodedImage& mask, Image<float>& depth_m) {
  if (!IsPresent(mask)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Image<uint8_t> masked, DecodeMask(mask));
  std::vector<int> columns(depth_m.width);
  for (int x = 0; x < depth_m.width; ++x) columns[x] = x * masked.width / depth_m.width;
  for (int y = 0; y < depth_m.height; ++y) {
    const int row = y * masked.height / depth_m.height;
    for (int x = 0; x < depth_m.width; ++x) {
      if (masked.at(columns[x], row) != 0) depth_m.at(x, y) = 0;
    }
  }
  return absl::OkStatus();
}

void DropUnreliable(FrameImages& images, const Sensors& sensors) {
  using enum gpu::CameraKind;
  // The kernels themselves ignore what is beyond their own range.
  if (sensors.min_range_m > 0 || sensors.max_range_m < gpu::kMaxDepthM) {
    for (float& z : images.depth_m.pixels)
      z = z < sensors.min_range_m || z > sensors.max_range_m ? 0 : z;
  }
  if (sensors.kind == kStereo && !images.color.empty()) DropTexturelessDepth(images);
  if (sensors.kind == kStereo || sensors.kind == kActiveStereo) {
    DropSpeckles(images.depth_m, sensors.noise, sensors.camera.WithWidth(images.depth_m.width).fx);
  }
  // In the dark there is little but noise, which would paint the map black.
  constexpr double kMinLitShare = 0.05;
  const auto is_lit = [&sensors](Rgb pixel) { return LumaOf(pixel) > sensors.min_brightness; };
  if (!images.color.empty() && ShareOf(images.color, is_lit) < kMinLitShare) images.color = {};
}

CameraCalibration CalibrationOf(const Sensors& sensors, const gpu::Transform& color_from_depth) {
  return sensors.calibration.value_or(
      WithRegistration(sensors.initial_calibration, color_from_depth, sensors.camera));
}

float UsualDepthM(const Image<float>& depth_m) {
  std::vector<float> sample = SampleOf(depth_m);
  if (sample.empty()) return 0;
  const auto middle = sample.begin() + std::ssize(sample) / 2;
  std::ranges::nth_element(sample, middle);
  return *middle;
}

std::optional<std::string> CheckDepthPlausible(const Image<float>& depth_m, double units_per_m) {
  constexpr float kLeastUsualM = 0.25f;
  // A camera that sees far also sees the floor or a wall nearer than this.
  constexpr float kMostNearestM = 2;
  std::vector<float> sample = SampleOf(depth_m);
  std::ranges::sort(sample);
  if (sample.empty()) return std::nullopt;
  const float nearest_m = sample[sample.size() / 50];
  const float usual_m = sample[sample.size() / 2];
  const float farthest_m = sample[sample.size() - 1 - sample.size() / 50];
  const bool too_far = usual_m > gpu::kMaxDepthM ||
                       (nearest_m > kMostNearestM && farthest_m > 1.2f * gpu::kMaxDepthM);
  if (!too_far && usual_m >= kLeastUsualM) return std::nullopt;
  return absl::StrFormat(
      "the depth is implausible for its scale: at %g units a metre it runs from %.3g to %.3g m; "
      "check depth_units_per_m, which is 1000 for millimetres, and that float depth is in metres",
      units_per_m, nearest_m, farthest_m);
}

bool IsBlank(const Image<float>& depth_m) {
  constexpr double kMinShare = 0.005;
  return ShareOf(depth_m, [](float z) { return z > 0 && z <= gpu::kMaxDepthM; }) < kMinShare;
}

}  // namespace voxhub
