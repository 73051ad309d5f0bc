#include "tools/replay/loaded_frame.h"

#include <utility>

#include "gpu/sensor_model.h"
#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/reduction.h"
#include "tools/recording/files.h"
#include "tools/recording/nearest.h"

namespace voxhub {
namespace {

const client::Sensors& CameraAt(const client::Sensors& sensors, size_t camera) {
  return camera == 0 ? sensors : sensors.others[camera - 1];
}

}  // namespace

absl::StatusOr<LoadedFrame> LoadedFrame::Of(const Recording& recording, const RecordedFrame& frame,
                                            const Warn& warn) {
  constexpr int64_t kMaxLagNs = 50'000'000;
  LoadedFrame loaded;
  const bool has_images = !frame.depth.path.empty();
  for (const auto& [scanner, place] : frame.scans) {
    const absl::Status status = loaded.AddScan(scanner, recording.scans[scanner][place]);
    if (!has_images && loaded.scans_.empty() && scanner == frame.scans.back().first) return status;
    if (!status.ok()) warn(absl::StrCat(status.message(), "; the frame goes without that scan"));
  }
  if (!has_images) {
    loaded.images_.push_back({0, frame.depth.stamp_ns});
    return loaded;
  }
  RETURN_IF_ERROR(loaded.Add(0, recording, frame, warn));
  for (size_t i = 0; i < recording.others.size(); ++i) {
    const Recording& other = recording.others[i];
    const RecordedFrame* shot = Nearest(other.frames, frame.depth.stamp_ns, kMaxLagNs,
                                        [](const RecordedFrame& f) { return f.depth.stamp_ns; });
    if (shot == nullptr) continue;
    if (const absl::Status status = loaded.Add(i + 1, other, *shot, warn); !status.ok())
      warn(absl::StrCat(status.message(), "; the frame goes without that camera"));
  }
  return loaded;
}

absl::Status LoadedFrame::AddScan(size_t scanner, const RecordedScan& recorded) {
  LoadedScan scan{scanner, recorded.stamp_ns, recorded.ranges_m};
  if (!recorded.path.empty()) {
    ASSIGN_OR_RETURN(const std::string bytes, Within(recorded.label, ReadFile(recorded.path)));
    ASSIGN_OR_RETURN(scan.cloud, Within(recorded.label, ParsePointCloud(bytes, scan.stamp_ns)));
  }
  scans_.push_back(std::move(scan));
  return absl::OkStatus();
}

absl::Status LoadedFrame::Add(size_t camera, const Recording& recording, const RecordedFrame& frame,
                              const Warn& warn) {
  if (!recording.has_depth) {
    ASSIGN_OR_RETURN(std::string jpeg, recording.LoadJpeg(frame.depth));
    images_.push_back({camera, frame.depth.stamp_ns, "", std::move(jpeg)});
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const Image<uint16_t> depth, recording.LoadDepth(frame.depth));
  const absl::StatusOr<std::string> jpeg = frame.color ? recording.LoadJpeg(*frame.color) : "";
  if (!jpeg.ok()) warn(absl::StrCat(jpeg.status().message(), "; the frame goes without colour"));
  images_.push_back({camera, frame.depth.stamp_ns, CompressDepth(depth.pixels), jpeg.value_or(""),
                     recording.ColorStamp(frame)});
  return absl::OkStatus();
}

absl::Status LoadedFrame::Decode(const client::Sensors& sensors) {
  for (Images& images : images_) {
    const client::Camera& camera = CameraAt(sensors, images.camera).camera;
    if (const std::string depth = std::exchange(images.depth, {}); !depth.empty()) {
      ASSIGN_OR_RETURN(Image<uint16_t> raw, DecompressDepth(depth, camera.width, camera.height));
      images.raw_depth = std::move(raw.pixels);
    }
    if (const std::string jpeg = std::exchange(images.jpeg, {}); !jpeg.empty()) {
      ASSIGN_OR_RETURN(const Image<Rgb> color, DecodeJpeg(jpeg));
      images.rgb = PackRgb(color);
    }
  }
  return absl::OkStatus();
}

absl::Status LoadedFrame::Reduce(const client::Sensors& sensors, int halvings) {
  constexpr double kSigmas = 0.25;
  RETURN_IF_ERROR(Decode(sensors));
  for (Images& images : images_) {
    const client::Sensors& own = CameraAt(sensors, images.camera);
    const auto size_of = [](const client::Camera& camera, int i) {
      return std::pair(HalvedSide(camera.width, i), HalvedSide(camera.height, i));
    };
    if (std::vector<uint16_t> depth = std::move(images.raw_depth); !depth.empty()) {
      for (int i = 0; i < halvings; ++i) {
        const auto [width, height] = size_of(own.camera, i);
        depth = HalveDepth(depth, width, height, i).pixels;
      }
      const gpu::DepthNoise usual = gpu::UsualNoise(static_cast<gpu::CameraKind>(own.kind));
      const auto noise = own.noise.value_or(client::DepthNoise{usual.floor_m, usual.growth_per_m});
      RoundDepth(depth, kSigmas * noise.floor_m * own.depth_units_per_m,
                 kSigmas * noise.growth_per_m / own.depth_units_per_m);
      images.depth = CompressDepth(depth);
    }
    if (std::vector<uint8_t> rgb = std::move(images.rgb); !rgb.empty()) {
      for (int i = 0; i < halvings; ++i) {
        const auto [width, height] = size_of(own.color_camera(), i);
        rgb = HalveRgb(rgb, width, height);
      }
      const auto [width, height] = size_of(own.color_camera(), halvings);
      images.jpeg = EncodeJpeg(rgb.data(), width, height).data;
    }
  }
  halvings_ = halvings;
  return absl::OkStatus();
}

client::Frame LoadedFrame::ToSend() const {
  const Images& first = images_.front();
  client::Frame frame{.stamp_ns = first.stamp_ns,
                      .depth = first.raw_depth,
                      .compressed_depth = first.depth,
                      .rgb = first.rgb,
                      .jpeg = first.jpeg,
                      .color_stamp_ns = first.color_stamp_ns,
                      .halvings = halvings_};
  for (const Images& other : std::span(images_).subspan(1)) {
    frame.others.push_back({.camera = other.camera,
                            .stamp_ns = other.stamp_ns,
                            .depth = other.raw_depth,
                            .compressed_depth = other.depth,
                            .rgb = other.rgb,
                            .jpeg = other.jpeg,
                            .color_stamp_ns = other.color_stamp_ns});
  }
  for (const auto& [scanner, stamp_ns, ranges_m, cloud] : scans_)
    frame.scans.push_back({scanner, stamp_ns, ranges_m, cloud.points_m, cloud.times_s});
  return frame;
}

}  // namespace voxhub
