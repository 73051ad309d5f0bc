// The input is an encoding, a width, a height and the data.
#include <zstd.h>

#include <algorithm>
#include <cmath>

#include "proto/codecs/decode.h"
#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/png.h"
#include "proto/codecs/scan_codec.h"
#include "proto/status/macros.h"
#include "tests/fuzz/targets.h"

namespace voxhub::fuzz {
namespace {

// For the depth codec's own layer, which few mutations of a zstd frame reach.
constexpr int kDepthBeforeZstd = 5;

std::string Compressed(absl::string_view plain) {
  std::string frame(ZSTD_compressBound(plain.size()), 0);
  frame.resize(ZSTD_compress(frame.data(), frame.size(), plain.data(), plain.size(), 1));
  return frame;
}

bool Run(absl::string_view input) {
  const int kind = TakeByte(input);
  EncodedImage image{static_cast<Encoding>(kind), TakeByte(input), TakeByte(input),
                     std::string(input)};
  if (kind == kDepthBeforeZstd) {
    image.encoding = Encoding::kDepthPaletteZstd;
    image.data = Compressed(input);
  }
  if (const auto units = DecompressDepth(image.data, image.width, image.height); units.ok())
    CHECK(DecompressDepth(CompressDepth(units->pixels), image.width, image.height) == units);
  const auto has_its_size = [&image](const auto& decoded) {
    return decoded.width == image.width &&
           std::ssize(decoded.pixels) == int64_t{image.width} * image.height;
  };
  const auto depth = DecodeDepth(image, 1000);
  const auto color = DecodeColor(image);
  const auto mask = DecodeMask(image);
  const auto scan = DecodeScan(image);
  CHECK(!scan.ok() || has_its_size(*scan));
  CHECK(!mask.ok() || has_its_size(*mask));
  CHECK(!color.ok() || has_its_size(*color));
  CHECK(!depth.ok() || (has_its_size(*depth) && std::ranges::all_of(depth->pixels, [](float z) {
                          return z >= 0 && std::isfinite(z);
                        })));
  return depth.ok() || color.ok() || mask.ok() || scan.ok();
}

std::vector<std::string> Seeds() {
  constexpr int kWidth = 12;
  constexpr int kHeight = 9;
  Image<uint16_t> depth(kWidth, kHeight);
  for (size_t i = 0; i < depth.pixels.size(); ++i) depth.pixels[i] = 900 + i * i % 31;
  const Image<Rgb> color(kWidth, kHeight, {200, 90, 30});
  const std::string compressed = CompressDepth(depth.pixels);
  std::string plain(ZSTD_getFrameContentSize(compressed.data(), compressed.size()), 0);
  ZSTD_decompress(plain.data(), plain.size(), compressed.data(), compressed.size());
  const auto seed = [](auto kind, const std::string& data) {
    return WithByte(static_cast<int>(kind), WithByte(kWidth, WithByte(kHeight, data)));
  };
  const auto raw = [&depth](size_t bytes) { return std::string(bytes * depth.pixels.size(), '?'); };
  const EncodedImage scan = CompressScan({kWidth, 3, 1.5f});
  return {WithByte(static_cast<int>(scan.encoding), WithByte(kWidth, WithByte(3, scan.data))),
          seed(Encoding::kDepthPaletteZstd, compressed),
          seed(kDepthBeforeZstd, plain),
          seed(Encoding::kDepthUint16, raw(2)),
          seed(Encoding::kDepthFloat32, raw(4)),
          seed(Encoding::kDepthPng, EncodePng(depth)),
          seed(Encoding::kColorJpeg, EncodeJpeg(color).data),
          seed(Encoding::kColorRgb8, raw(3)),
          seed(Encoding::kColorPng, EncodePng(color)),
          seed(Encoding::kMaskUint8, raw(1)),
          seed(Encoding::kMaskPng, EncodePng(Image<uint8_t>(kWidth, kHeight, 1)))};
}

}  // namespace

Target Images() { return {Run, Seeds}; }

}  // namespace voxhub::fuzz
