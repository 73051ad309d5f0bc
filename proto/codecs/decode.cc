#include "proto/codecs/decode.h"

#include <algorithm>
#include <cstring>
#include <limits>

#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/png.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

absl::Status CheckRawSize(const EncodedImage& image, size_t pixel_bytes) {
  RETURN_IF_ERROR(CheckImageSize(image.width, image.height));
  const size_t expected = pixel_bytes * image.width * image.height;
  if (image.data.size() == expected) return absl::OkStatus();
  return Invalid("the image has ", image.data.size(), " bytes, but ", image.width, "x",
                 image.height, " pixels of ", 8 * pixel_bytes, " bits need ", expected);
}

template <typename Pixel>
absl::StatusOr<Image<Pixel>> CopyRaw(const EncodedImage& image) {
  RETURN_IF_ERROR(CheckRawSize(image, sizeof(Pixel)));
  Image<Pixel> copy(image.width, image.height);
  std::memcpy(copy.pixels.data(), image.data.data(), image.data.size());
  return copy;
}

template <typename Pixel>
absl::StatusOr<Image<Pixel>> OfStatedSize(absl::StatusOr<Image<Pixel>> decoded,
                                          const EncodedImage& image) {
  if (!decoded.ok() || (decoded->width == image.width && decoded->height == image.height)) {
    return decoded;
  }
  return Invalid("the image is ", decoded->width, "x", decoded->height, " but was sent as ",
                 image.width, "x", image.height);
}

absl::StatusOr<Image<uint16_t>> DecodeIntegerDepth(const EncodedImage& image) {
  switch (image.encoding) {
    case Encoding::kDepthPaletteZstd: return DecompressDepth(image.data, image.width, image.height);
    case Encoding::kDepthUint16: return CopyRaw<uint16_t>(image);
    case Encoding::kDepthPng: return OfStatedSize(DecodeDepthPng(image.data), image);
    default: return Invalid("encoding ", static_cast<int>(image.encoding), " is not one for depth");
  }
}

}  // namespace

absl::StatusOr<Image<float>> DecodeDepth(const EncodedImage& image, double units_per_m) {
  constexpr uint16_t kSaturated = std::numeric_limits<uint16_t>::max();
  if (image.encoding == Encoding::kDepthFloat32) {
    ASSIGN_OR_RETURN(Image<float> depth, CopyRaw<float>(image));
    for (float& z : depth.pixels) z = z > 0 && z < kSaturated ? z : 0;
    return depth;
  }
  ASSIGN_OR_RETURN(const Image<uint16_t> units, DecodeIntegerDepth(image));
  Image<float> depth(units.width, units.height);
  const auto m_per_unit = static_cast<float>(1 / units_per_m);
  std::ranges::transform(units.pixels, depth.pixels.begin(), [m_per_unit](uint16_t value) {
    return static_cast<float>(value * static_cast<int>(value != kSaturated)) * m_per_unit;
  });
  return depth;
}

absl::StatusOr<Image<Rgb>> DecodeColor(const EncodedImage& image) {
  switch (image.encoding) {
    case Encoding::kColorJpeg: return OfStatedSize(DecodeJpeg(image.data), image);
    case Encoding::kColorPng: return OfStatedSize(DecodeColorPng(image.data), image);
    case Encoding::kColorRgb8:
      RETURN_IF_ERROR(CheckRawSize(image, 3));
      return UnpackRgb(reinterpret_cast<const uint8_t*>(image.data.data()), image.width,
                       image.height);
    default:
      return Invalid("encoding ", static_cast<int>(image.encoding), " is not one for colour");
  }
}

absl::StatusOr<Image<uint8_t>> DecodeMask(const EncodedImage& image) {
  switch (image.encoding) {
    case Encoding::kMaskUint8: return CopyRaw<uint8_t>(image);
    case Encoding::kMaskPng: return OfStatedSize(DecodeMaskPng(image.data), image);
    default: return Invalid("encoding ", static_cast<int>(image.encoding), " is not one for masks");
  }
}

}  // namespace voxhub
