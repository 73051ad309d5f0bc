#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "proto/codecs/pixel_pool.h"

namespace voxhub {

// Pixels in host memory, row by row with no padding.
template <typename Pixel>
struct Image {
  Image() = default;
  Image(int width, int height, Pixel fill = {})
      : width(width),
        height(height),
        pixels(PixelPool<Pixel>::Take(static_cast<size_t>(width) * height)) {
    pixels.assign(static_cast<size_t>(width) * height, fill);
  }
  Image(const Image& other)
      : width(other.width),
        height(other.height),
        pixels(PixelPool<Pixel>::Take(other.pixels.size())) {
    pixels = other.pixels;
  }
  Image(Image&&) noexcept = default;
  Image& operator=(Image other) noexcept {
    width = other.width;
    height = other.height;
    pixels.swap(other.pixels);
    return *this;
  }
  ~Image() { PixelPool<Pixel>::Give(pixels); }

  bool empty() const { return pixels.empty(); }
  Pixel& at(int x, int y) { return pixels[static_cast<size_t>(y) * width + x]; }
  const Pixel& at(int x, int y) const { return pixels[static_cast<size_t>(y) * width + x]; }
  bool operator==(const Image&) const = default;

  int width = 0;
  int height = 0;
  std::vector<Pixel> pixels;
};

// One word.
struct Rgb {
  uint8_t r = 0;
  uint8_t g = 0;
  uint8_t b = 0;
  uint8_t alpha = 255;  // 0 where the colour is only a filling, and was not seen.

  bool operator==(const Rgb& other) const { return r == other.r && g == other.g && b == other.b; }
};

// To and from three bytes a pixel.
std::vector<uint8_t> PackRgb(const Image<Rgb>& color);
Image<Rgb> UnpackRgb(const uint8_t* bytes, int width, int height);

// The numbers are those of voxhub.v1.Image.Encoding, and are stored in map files.
enum class Encoding {
  kNone = 0,
  kDepthPaletteZstd = 1,
  kDepthUint16 = 2,
  kDepthFloat32 = 3,
  kDepthPng = 4,
  kColorJpeg = 16,
  kColorRgb8 = 17,
  kColorPng = 18,
  kMaskUint8 = 32,
  kMaskPng = 33,
  kScanFloat32 = 48,
  kScanDeltaZstd = 49,
};

struct EncodedImage {
  Encoding encoding = Encoding::kNone;
  int width = 0;
  int height = 0;
  std::string data;
};

EncodedImage WrapMask(const Image<uint8_t>& mask);

// Refuses sizes that no camera has. Decoders call it before they allocate.
absl::Status CheckImageSize(int64_t width, int64_t height);

}  // namespace voxhub
