#include "proto/codecs/depth_codec.h"

#define ZSTD_STATIC_LINKING_ONLY  // For the literal mode, which every release since 1.4 has.
#include <zstd.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <memory>
#include <vector>

#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

static_assert(std::endian::native == std::endian::little, "the format is copied as it is");

constexpr size_t kValues = 1 << 16;
// Nearly all the gain is in runs and in the Huffman coding of single bytes. The short matches that
// sensor noise makes by chance cost more than their bytes, so a hasty search is both quicker and
// smaller.
constexpr int kZstdLevel = -24;
constexpr int kZstdHashLog = 8;
constexpr int kZstdMinMatch = 7;
// Pixels at a time, so that look-ups and arithmetic get loops of their own and the latter vectors.
constexpr size_t kBlock = 2048;

size_t PlanesOffset(size_t palette_size) { return sizeof(uint32_t) + 2 * palette_size; }

// A depth camera measures disparity in steps, so it uses few of the 65,536 values, and those of
// neighbouring pixels are close in rank even where they are far apart in value.
// Appends the palette to `plain`, and returns each value's rank.
std::vector<uint16_t> WritePalette(std::span<const uint16_t> pixels, std::vector<uint8_t>& plain) {
  std::vector<uint8_t> present(kValues);
  uint8_t* const marks = present.data();
#pragma GCC unroll 8
  for (const uint16_t value : pixels) marks[value] = 1;

  std::vector<uint16_t> ranks(kValues);
  std::vector<uint16_t> steps;
  size_t previous = 0;
  for (const void* mark = marks; (mark = std::memchr(mark, 1, kValues - previous)) != nullptr;) {
    const size_t value = static_cast<const uint8_t*>(mark) - marks;
    marks[value] = 0;
    ranks[value] = static_cast<uint16_t>(steps.size());
    steps.push_back(static_cast<uint16_t>(value - previous));
    previous = value;
  }
  const auto count = static_cast<uint32_t>(steps.size());
  plain.resize(PlanesOffset(count));
  std::memcpy(plain.data(), &count, sizeof(count));
  std::copy_n(reinterpret_cast<const uint8_t*>(steps.data()), 2 * count, &plain[sizeof(count)]);
  return ranks;
}

}  // namespace

std::string CompressDepth(std::span<const uint16_t> pixels) {
  CHECK(!pixels.empty());
  // Kept between calls: fresh pages for each frame would cost as much as the coding.
  thread_local std::vector<uint8_t> plain;
  thread_local std::vector<char> packed;
  thread_local const std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> context(ZSTD_createCCtx(),
                                                                                ZSTD_freeCCtx);
  const std::vector<uint16_t> ranks = WritePalette(pixels, plain);
  const size_t planes_offset = plain.size();
  plain.resize(planes_offset + 2 * pixels.size());
  uint8_t* __restrict low = &plain[planes_offset];
  uint8_t* __restrict high = low + pixels.size();
  std::array<uint16_t, kBlock + 1> block{};  // The rank before the block, and those in it.
  for (size_t first = 0; first < pixels.size(); first += kBlock) {
    const size_t count = std::min(kBlock, pixels.size() - first);
#pragma GCC unroll 8
    for (size_t i = 0; i < count; ++i) block[i + 1] = ranks[pixels[first + i]];
    for (size_t i = 0; i < count; ++i) {
      const auto delta = static_cast<int16_t>(block[i + 1] - block[i]);
      const auto code = static_cast<uint16_t>((delta * 2) ^ (delta >> 15));
      low[first + i] = static_cast<uint8_t>(code);
      high[first + i] = static_cast<uint8_t>(code >> 8);
    }
    block[0] = block[count];
  }

  packed.resize(ZSTD_compressBound(plain.size()));
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, kZstdLevel);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_literalCompressionMode, ZSTD_ps_enable);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_hashLog, kZstdHashLog);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_minMatch, kZstdMinMatch);
  const size_t size =
      ZSTD_compress2(context.get(), packed.data(), packed.size(), plain.data(), plain.size());
  CHECK(!ZSTD_isError(size));
  return {packed.data(), size};
}

absl::StatusOr<Image<uint16_t>> DecompressDepth(absl::string_view data, int width, int height) {
  RETURN_IF_ERROR(CheckImageSize(width, height));
  const size_t pixel_count = static_cast<size_t>(width) * height;
  const auto wrong_size = [&] {
    return Invalid("the compressed depth is damaged or does not hold ", width, "x", height,
                   " pixels");
  };
  const auto stated = ZSTD_getFrameContentSize(data.data(), data.size());
  if (stated < PlanesOffset(1) || stated > PlanesOffset(kValues) + 2 * pixel_count) {
    return wrong_size();
  }
  thread_local std::vector<uint8_t> plain;
  plain.resize(stated);
  const size_t size = ZSTD_decompress(plain.data(), plain.size(), data.data(), data.size());
  if (ZSTD_isError(size) != 0) {
    return Invalid("the compressed depth is truncated or damaged (", ZSTD_getErrorName(size), ")");
  }
  uint32_t count = 0;
  std::memcpy(&count, plain.data(), sizeof(count));
  if (count == 0 || count > kValues || size != PlanesOffset(count) + 2 * pixel_count)
    return wrong_size();

  // It has room for any rank, and those that it lacks are refused below.
  thread_local std::vector<uint16_t> values(kValues);
  uint16_t* const palette = values.data();
  std::memcpy(palette, &plain[sizeof(count)], 2 * size_t{count});
  for (size_t i = 1; i < count; ++i) palette[i] += palette[i - 1];

  Image<uint16_t> image(width, height);
  const uint8_t* low = &plain[PlanesOffset(count)];
  const uint8_t* high = low + pixel_count;
  uint16_t rank = 0;
  uint16_t highest_rank = 0;
  std::array<uint16_t, kBlock> block;
  for (size_t first = 0; first < pixel_count; first += kBlock) {
    const size_t length = std::min(kBlock, pixel_count - first);
    for (size_t i = 0; i < length; ++i) {
      const auto code = static_cast<uint16_t>(low[first + i] | high[first + i] << 8);
      block[i] = (code >> 1) ^ -(code & 1);
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < length; ++i) {
      block[i] = rank += block[i];
      image.pixels[first + i] = palette[rank];
    }
    for (size_t i = 0; i < length; ++i) highest_rank = std::max(highest_rank, block[i]);
  }
  if (highest_rank >= count) return Invalid("the compressed depth points outside its palette");
  return image;
}

}  // namespace voxhub
