#include "client/quality_ladder.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "proto/codecs/reduction.h"
#include "proto/status/macros.h"

namespace voxhub::client {
namespace {

// Its halvings count from about 320x240, which is what the server tracks on. The first rung has the
// server's own size instead. Depth is halved a second time last, since the mesh then loses its
// rims.
constexpr std::array<ImageQuality, 12> kRungs = {{{0, 0.25, 0, 85},
                                                  {0, 0.5, 0, 85},
                                                  {1, 0.25, 0, 85},
                                                  {1, 0.5, 0, 70},
                                                  {1, 1, 0, 50},
                                                  {1, 1, 0, 30},
                                                  {1, 1, 0, 20},
                                                  {1, 1, 1, 60},
                                                  {1, 1, 1, 30},
                                                  {2, 0.5, 1, 60},
                                                  {2, 1, 1, 40},
                                                  {2, 1, 1, 20}}};
constexpr int kMinTrackedPixels = 40'000;
constexpr int kMinDepthPixels = 4000;
constexpr int kMinColorPixels = 16'000;

int PixelsOf(const Camera& camera, int halvings) {
  return HalvedSide(camera.width, halvings) * HalvedSide(camera.height, halvings);
}

// Returns how often the camera's size can be halved and still have so many pixels.
int HalvingsKeeping(const Camera& camera, int pixels) {
  constexpr int kMaxHalvings = 4;
  int halvings = 0;
  while (halvings < kMaxHalvings && PixelsOf(camera, halvings + 1) >= pixels) ++halvings;
  return halvings;
}

const Sensors& CameraAt(const Sensors& sensors, size_t i) {
  return i == 0 ? sensors : sensors.others[i - 1];
}

// Returns 0 unless it has an image that came compressed.
size_t CompressedBytesOf(const Frame& frame) {
  size_t bytes = frame.compressed_depth.size() + frame.jpeg.size();
  for (const Shot& shot : frame.others) bytes += shot.compressed_depth.size() + shot.jpeg.size();
  return bytes;
}

}  // namespace

QualityLadder::QualityLadder(const Sensors& sensors) : sensors_(sensors) {
  for (size_t i = 0; i <= sensors.others.size(); ++i)
    server_halvings_.push_back(HalvingsKeeping(CameraAt(sensors, i).camera, kMinTrackedPixels));
}

void QualityLadder::SetServer(const v1::StreamOpened& opened) {
  const absl::MutexLock lock(&mutex_);
  server_halvings_.assign(opened.halvings().begin(), opened.halvings().end());
}

std::vector<ImageQuality> QualityLadder::QualitiesAt(size_t rung) const {
  std::vector<ImageQuality> qualities(sensors_.others.size() + 1, kRungs[rung]);
  for (size_t i = 0; i < qualities.size(); ++i) {
    const Sensors& own = CameraAt(sensors_, i);
    const auto halvings_of = [&](const Camera& camera, int more, int min_pixels) {
      if (i >= server_halvings_.size()) return 0;
      const int tracked = HalvingsKeeping(camera, kMinTrackedPixels);
      const int finer = HalvingsKeeping(own.camera, kMinTrackedPixels) - server_halvings_[i];
      return std::clamp(rung == 0 ? tracked - finer : tracked + more, 0,
                        HalvingsKeeping(camera, min_pixels));
    };
    ImageQuality& quality = qualities[i];
    quality.depth_halvings = halvings_of(own.camera, quality.depth_halvings, kMinDepthPixels);
    quality.color_halvings =
        halvings_of(own.color_camera(), quality.color_halvings, kMinColorPixels);
  }
  return qualities;
}

// The terms are fitted to a Kinect in an office. Smaller images have more in each pixel.
double QualityLadder::UsualBytes(size_t rung) const {
  double bytes = 0;
  for (size_t i = 0; const ImageQuality& quality : QualitiesAt(rung)) {
    const Sensors& own = CameraAt(sensors_, i++);
    bytes += 3.0 * std::pow(PixelsOf(own.camera, quality.depth_halvings), 0.77) *
                 std::pow(quality.depth_sigmas, -0.33) +
             0.9 * std::pow(PixelsOf(own.color_camera(), quality.color_halvings), 0.75) *
                 std::exp(0.017 * quality.jpeg_quality);
  }
  return bytes;
}

absl::StatusOr<v1::Frame> QualityLadder::Encode(const Frame& frame, double budget_bytes) {
  constexpr double kGain = 0.5;
  mutex_.Lock();
  size_t rung = 0;
  while (rung + 1 < kRungs.size() && scale_ * UsualBytes(rung) > budget_bytes) ++rung;
  std::vector<ImageQuality> qualities = QualitiesAt(rung);
  const double usual_bytes = UsualBytes(rung);
  const bool takes_detail = !server_halvings_.empty() && frame.halvings == 0;
  mutex_.Unlock();

  const size_t compressed_bytes = CompressedBytesOf(frame);
  const bool as_given =
      compressed_bytes > 0 && rung == 0 && static_cast<double>(compressed_bytes) <= budget_bytes;
  const bool is_detailed =
      (as_given && frame.depth.empty() && frame.depth_m.empty() && frame.rgb.empty()) ||
      std::ranges::all_of(qualities, [](const auto& q) { return q == kDetail; });
  for (ImageQuality& quality : qualities) quality.transcodes = !as_given;
  ASSIGN_OR_RETURN(v1::Frame message, EncodeFrame(frame, sensors_, qualities));
  message.set_has_detail(takes_detail && !is_detailed && message.has_depth());
  if (as_given || !message.has_depth()) return message;
  const absl::MutexLock lock(&mutex_);
  scale_ += kGain * (static_cast<double>(message.ByteSizeLong()) / usual_bytes - scale_);
  return message;
}

}  // namespace voxhub::client
