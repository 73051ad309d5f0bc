#include "client/frame_encoding.h"

#include <algorithm>
#include <array>
#include <utility>

#include "proto/codecs/depth_codec.h"
#include "proto/codecs/png.h"
#include "proto/codecs/reduction.h"
#include "proto/codecs/scan_codec.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/wire.h"

namespace voxhub::client {
namespace {

// Only the size is halved.
Camera Halved(Camera camera, int halvings) {
  camera.width = HalvedSide(camera.width, halvings);
  camera.height = HalvedSide(camera.height, halvings);
  return camera;
}

// The server assumes the same.
DepthNoise NoiseOf(const Sensors& sensors) {
  if (sensors.noise) return *sensors.noise;
  switch (sensors.kind) {
    case CameraKind::kActiveStereo: return {0.001, 0.004};
    case CameraKind::kStereo: return {0.002, 0.006};
    case CameraKind::kTimeOfFlight: return {0.004, 0.0005};
    default: return {0.001, 0.002};
  }
}

EncodedImage ReducedDepth(std::span<const uint16_t> depth, int halvings, const Sensors& sensors,
                          const ImageQuality& quality) {
  Image<uint16_t> reduced;
  for (; halvings < quality.depth_halvings; ++halvings, depth = reduced.pixels) {
    const Camera size = Halved(sensors.camera, halvings);
    reduced = HalveDepth(depth, size.width, size.height, halvings);
  }
  if (quality.depth_sigmas > 0) {
    if (reduced.empty()) reduced.pixels.assign(depth.begin(), depth.end());
    const DepthNoise noise = NoiseOf(sensors);
    RoundDepth(reduced.pixels, quality.depth_sigmas * noise.floor_m * sensors.depth_units_per_m,
               quality.depth_sigmas * noise.growth_per_m / sensors.depth_units_per_m);
    depth = reduced.pixels;
  }
  const Camera size = Halved(sensors.camera, halvings);
  return {Encoding::kDepthPaletteZstd, size.width, size.height, CompressDepth(depth)};
}

std::vector<uint16_t> InUnits(std::span<const float> depth_m, double units_per_m) {
  std::vector<uint16_t> depth(depth_m.size());
  std::ranges::transform(
      depth_m, depth.begin(), [scale = static_cast<float>(units_per_m)](float z) {
        const float units = scale * z + 0.5f;
        return static_cast<uint16_t>(units >= 1 && units < UINT16_MAX ? units : 0);
      });
  return depth;
}

// These four take a Frame or a Shot.
template <typename Images>
auto DepthCountOf(const Images& frame) {
  return std::ranges::count(
      std::array{frame.depth.empty(), frame.depth_m.empty(), frame.compressed_depth.empty()},
      false);
}

// What cannot be decoded is sent as it is, and the server says what is wrong with it.
template <typename Images>
absl::StatusOr<EncodedImage> EncodeDepth(const Images& frame, int halvings, const Sensors& sensors,
                                         const ImageQuality& quality) {
  // The server uses no reading beyond this.
  constexpr double kMaxRangeM = 10;
  if (DepthCountOf(frame) != 1)
    return Invalid("a frame needs either `depth`, `depth_m` or `compressed_depth`");
  const Camera size = Halved(sensors.camera, halvings);
  if (const std::string_view data = frame.compressed_depth; !data.empty()) {
    if (quality.transcodes) {
      const auto depth = DecompressDepth({data.data(), data.size()}, size.width, size.height);
      if (depth.ok()) return ReducedDepth(depth->pixels, halvings, sensors, quality);
    }
    return EncodedImage{Encoding::kDepthPaletteZstd, size.width, size.height, std::string(data)};
  }
  RETURN_IF_ERROR(CheckCount("the depth", frame.depth.size() + frame.depth_m.size(), 1, size));
  if (frame.depth_m.empty()) return ReducedDepth(frame.depth, halvings, sensors, quality);
  if (quality.depth_sigmas > 0 && kMaxRangeM * sensors.depth_units_per_m < UINT16_MAX)
    return ReducedDepth(InUnits(frame.depth_m, sensors.depth_units_per_m), halvings, sensors,
                        quality);
  return EncodedImage{
      Encoding::kDepthFloat32, size.width, size.height,
      std::string(reinterpret_cast<const char*>(frame.depth_m.data()), frame.depth_m.size_bytes())};
}

template <typename Images>
absl::StatusOr<EncodedImage> EncodeColor(const Images& frame, int halvings, const Camera& camera,
                                         const ImageQuality& quality) {
  if (!frame.rgb.empty() && !frame.jpeg.empty())
    return Invalid("a frame has either `rgb` or `jpeg`, not both");
  Camera size = Halved(camera, halvings);
  std::span<const uint8_t> rgb = frame.rgb;
  std::vector<uint8_t> own;
  if (rgb.empty()) {
    ASSIGN_OR_RETURN(EncodedImage given, WrapJpeg(std::string(frame.jpeg)));
    if (!quality.transcodes || given.width != size.width || given.height != size.height)
      return given;
    const absl::StatusOr<Image<Rgb>> decoded = DecodeJpeg(given.data);
    if (!decoded.ok()) return given;
    rgb = own = PackRgb(*decoded);
  }
  RETURN_IF_ERROR(CheckCount("the colour", rgb.size(), 3, size));
  for (; halvings < quality.color_halvings; ++halvings, size = Halved(size, 1))
    rgb = own = HalveRgb(rgb, size.width, size.height);
  return EncodeJpeg(rgb.data(), size.width, size.height, quality.jpeg_quality);
}

template <typename Images, typename Message>
absl::Status Encode(const Images& images, int halvings, const Sensors& sensors,
                    const ImageQuality& quality, Message& message, bool needs_depth = true) {
  message.set_stamp_ns(images.stamp_ns);
  if (needs_depth || DepthCountOf(images) > 0) {
    ASSIGN_OR_RETURN(EncodedImage depth, EncodeDepth(images, halvings, sensors, quality));
    *message.mutable_depth() = ToProto(std::move(depth));
  }
  if (!images.mask.empty()) {
    const Camera size = Halved(sensors.camera, halvings);
    RETURN_IF_ERROR(CheckCount("the mask", images.mask.size(), 1, size));
    Image<uint8_t> mask(size.width, size.height);
    std::ranges::copy(images.mask, mask.pixels.begin());
    *message.mutable_mask() =
        ToProto(EncodedImage{Encoding::kMaskPng, mask.width, mask.height, EncodePng(mask)});
  }
  if (images.rgb.empty() && images.jpeg.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(EncodedImage color,
                   EncodeColor(images, halvings, sensors.color_camera(), quality));
  *message.mutable_color() = ToProto(std::move(color));
  if (images.color_stamp_ns) message.set_color_stamp_ns(*images.color_stamp_ns);
  return absl::OkStatus();
}

absl::Status EncodeScan(const Scan& scan, v1::Scan& message) {
  if (scan.ranges_m.empty() == scan.points_m.empty())
    return Invalid("a scan needs either `ranges_m` or `points_m`");
  const size_t count = scan.ranges_m.size() + scan.points_m.size() / 3;
  if (scan.points_m.size() % 3 != 0 || (!scan.times_s.empty() && scan.times_s.size() != count))
    return Invalid("a scan needs three numbers for each point, and a time for each or for none");
  if (count > kMaxScanReadings)
    return Invalid("the scan has too many points: ", count, ", of at most ", kMaxScanReadings);
  Image<float> readings(static_cast<int>(count), scan.points_m.empty()  ? 1
                                                 : scan.times_s.empty() ? 3
                                                                        : 4);
  std::ranges::copy(scan.ranges_m, readings.pixels.begin());
  for (size_t i = 0; i < scan.points_m.size(); ++i)
    readings.pixels[i % 3 * count + i / 3] = scan.points_m[i];
  if (readings.height == 4) std::ranges::copy(scan.times_s, &readings.at(0, 3));
  message.set_scanner(scan.scanner);
  message.set_stamp_ns(scan.stamp_ns);
  *message.mutable_readings() = ToProto(CompressScan(readings));
  return absl::OkStatus();
}

}  // namespace

absl::Status CheckCount(const char* what, size_t count, size_t per_pixel, const Camera& camera) {
  const size_t expected = per_pixel * camera.width * camera.height;
  if (count == expected) return absl::OkStatus();
  return Invalid(what, " has ", count, " values, but a camera of ", camera.width, "x",
                 camera.height, " needs ", expected);
}

absl::StatusOr<v1::Frame> EncodeFrame(const Frame& frame, const Sensors& sensors,
                                      std::span<const ImageQuality> qualities) {
  constexpr int kMaxHalvings = 4;
  if (frame.halvings < 0 || frame.halvings > kMaxHalvings)
    return Invalid("a frame's `halvings` must be 0 to ", kMaxHalvings, ", not ", frame.halvings);
  const auto quality_of = [&](size_t i) {
    return qualities.empty() ? ImageQuality() : qualities[i];
  };
  v1::Frame message;
  RETURN_IF_ERROR(
      Encode(frame, frame.halvings, sensors, quality_of(0), message,
             /*needs_depth=*/frame.rgb.empty() && frame.jpeg.empty() && frame.scans.empty()));
  for (const Scan& scan : frame.scans) RETURN_IF_ERROR(EncodeScan(scan, *message.add_scans()));
  for (const Shot& shot : frame.others) {
    if (shot.camera == 0 || shot.camera > sensors.others.size())
      return Invalid("there is no camera ", shot.camera, "; the sensors have ",
                     sensors.others.size(), " others, which count from 1");
    v1::Shot& other = *message.add_others();
    other.set_camera(shot.camera);
    RETURN_IF_ERROR(Within(absl::StrCat("camera ", shot.camera),
                           Encode(shot, frame.halvings, sensors.others[shot.camera - 1],
                                  quality_of(shot.camera), other)));
  }
  if (frame.map_T_camera) *message.mutable_map_t_camera() = ToProto(*frame.map_T_camera);
  if (frame.fix) {
    *message.mutable_fix()->mutable_position() = VectorToProto(frame.fix->position);
    *message.mutable_fix()->mutable_sigma_m() = VectorToProto(frame.fix->sigma_m);
    *message.mutable_fix()->mutable_antenna() = VectorToProto(frame.fix->antenna);
  }
  if (frame.view) {
    message.mutable_view()->set_color(frame.view->color);
    message.mutable_view()->set_depth_units_per_m(frame.view->depth_units_per_m);
  }
  message.set_wants_movers(frame.wants_movers);
  message.set_reduced(frame.halvings > 0 ||
                      std::ranges::any_of(qualities, [](const ImageQuality& q) {
                        return q.depth_halvings + q.color_halvings > 0;
                      }));
  return message;
}

}  // namespace voxhub::client
