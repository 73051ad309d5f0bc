#include "proto/codecs/image.h"

#include "proto/status/errors.h"

namespace voxhub {

std::vector<uint8_t> PackRgb(const Image<Rgb>& color) {
  std::vector<uint8_t> bytes(3 * color.pixels.size());
  uint8_t* out = bytes.data();
  for (const Rgb pixel : color.pixels) {
    *out++ = pixel.r;
    *out++ = pixel.g;
    *out++ = pixel.b;
  }
  return bytes;
}

Image<Rgb> UnpackRgb(const uint8_t* bytes, int width, int height) {
  Image<Rgb> color(width, height);
  for (Rgb& pixel : color.pixels) {
    pixel = {bytes[0], bytes[1], bytes[2]};
    bytes += 3;
  }
  return color;
}

EncodedImage WrapMask(const Image<uint8_t>& mask) {
  return {Encoding::kMaskUint8, mask.width, mask.height, {mask.pixels.begin(), mask.pixels.end()}};
}

absl::Status CheckImageSize(int64_t width, int64_t height) {
  constexpr int kMaxSide = 4096;  // 4K fits.
  if (width >= 1 && height >= 1 && width <= kMaxSide && height <= kMaxSide) return absl::OkStatus();
  return Invalid("an image of ", width, "x", height, " is not supported; each side must be 1 to ",
                 kMaxSide, " pixels");
}

}  // namespace voxhub
