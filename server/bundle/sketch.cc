#include "server/bundle/sketch.h"

#include <algorithm>
#include <cmath>

#include "proto/codecs/jpeg.h"
#include "storage/checksum.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

using StoredSamples = google::protobuf::RepeatedField<int32_t>;

// A sample is stored as its reading and its normal, in these units.
constexpr std::array<double, 6> kSampleUnits = {1e-4, 1e-4, 2e-4, 1.0 / 500, 1.0 / 500, 1.0 / 500};

void PutSamples(const std::vector<SurfaceSample>& samples, size_t max_count,
                StoredSamples& numbers) {
  for (size_t i = 0; i < samples.size(); i += samples.size() / (max_count + 1) + 1) {
    for (int j = 0; j < 6; ++j) {
      const double value = j < 3 ? samples[i].reading[j] : samples[i].normal[j - 3];
      numbers.Add(static_cast<int32_t>(std::lround(value / kSampleUnits[j])));
    }
  }
}

bool TakeSamples(const StoredSamples& numbers, std::vector<SurfaceSample>& samples) {
  for (int first = 0; first + 6 <= numbers.size(); first += 6) {
    SurfaceSample& sample = samples.emplace_back();
    for (int j = 0; j < 6; ++j)
      (j < 3 ? sample.reading[j] : sample.normal[j - 3]) = numbers[first + j] * kSampleUnits[j];
    if (sample.reading.z() <= 0 || std::abs(sample.normal.norm() - 1) > 0.01) return false;
    sample.normal.normalize();
  }
  return numbers.size() % 6 == 0;
}

}  // namespace

std::string EncodeSketch(const RawFrame& frame) {
  constexpr size_t kMaxGreyPixels = 30'000;
  stored::Sketch message;
  message.set_tag(kStoredTag);
  PutSamples(frame.surfaces(), 260, *message.mutable_surfaces());
  PutSamples(frame.contours(), 80, *message.mutable_contours());
  const auto level = std::ranges::find_if(frame.grey(), [&](const RawFrame::Level& each) {
    return each.image.pixels.size() <= kMaxGreyPixels;
  });
  if (level != frame.grey().end()) {
    // What moves is painted over, so that no corner is found on it.
    constexpr float kMidGrey = 128;
    RawFrame::Level grey = *level;
    frame.Paint(grey, kMidGrey);
    message.set_grey_jpeg(EncodeJpeg(GreyAsColor(grey.image)).data);
    PutOptics(level->camera, {}, *message.mutable_grey_camera());
    message.mutable_grey_camera()->clear_lens_coefficients();
  }
  return message.SerializeAsString();
}

absl::StatusOr<RawFrame> DecodeSketch(absl::string_view bytes, const gpu::DepthNoise& noise) {
  stored::Sketch message;
  std::vector<SurfaceSample> surfaces;
  std::vector<SurfaceSample> contours;
  if (!ParseStored(bytes, message) || !TakeSamples(message.surfaces(), surfaces) ||
      !TakeSamples(message.contours(), contours))
    return Damaged("sketch");
  RawFrame::Level grey;
  if (!message.grey_jpeg().empty()) {
    const absl::StatusOr<Image<Rgb>> image = DecodeJpeg(message.grey_jpeg());
    const stored::Optics& c = message.grey_camera();
    if (!image.ok() || image->width != c.width() || image->height != c.height() ||
        !(std::min(c.fx(), c.fy()) > 0) || !std::isfinite(c.fx() + c.fy() + c.cx() + c.cy()))
      return Damaged("sketch");
    grey = {{c.width(), c.height(), c.fx(), c.fy(), c.cx(), c.cy()}, {c.width(), c.height()}};
    std::ranges::transform(image->pixels, grey.image.pixels.begin(), LumaOf);
  }
  return RawFrame(std::move(grey), std::move(surfaces), std::move(contours), noise);
}

}  // namespace voxhub
