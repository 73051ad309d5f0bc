#include "proto/codecs/png.h"

#include <spng.h>

#include <cstdlib>
#include <memory>
#include <vector>

#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

using Context = std::unique_ptr<spng_ctx, void (*)(spng_ctx*)>;

// The checksum of each chunk covers the same bytes as that of the compressed stream.
Context MakeDecoder() { return {spng_ctx_new(SPNG_CTX_IGNORE_ADLER32), spng_ctx_free}; }

absl::Status ToStatus(int error) {
  if (error == 0) return absl::OkStatus();
  if (error == SPNG_IO_EOF) return Invalid("the PNG is truncated");
  if (error == SPNG_ESIGNATURE) return Invalid("the image is not a PNG");
  return Invalid("the PNG is damaged (", spng_strerror(error), ")");
}

absl::StatusOr<spng_ihdr> ReadHeader(spng_ctx* context, absl::string_view data) {
  if (data.empty()) return Invalid("the PNG is empty");
  spng_ihdr header{};
  RETURN_IF_ERROR(ToStatus(spng_set_png_buffer(context, data.data(), data.size())));
  RETURN_IF_ERROR(ToStatus(spng_get_ihdr(context, &header)));
  RETURN_IF_ERROR(CheckImageSize(header.width, header.height));
  return header;
}

template <typename Pixel>
absl::StatusOr<Image<Pixel>> ReadPixels(spng_ctx* context, const spng_ihdr& header, int format) {
  Image<Pixel> image(static_cast<int>(header.width), static_cast<int>(header.height));
  const size_t bytes = image.pixels.size() * sizeof(Pixel);
  RETURN_IF_ERROR(ToStatus(spng_decode_image(context, image.pixels.data(), bytes, format, 0)));
  return image;
}

std::string Encode(const void* pixels, size_t bytes, spng_ihdr header) {
  const Context context(spng_ctx_new(SPNG_CTX_ENCODER), spng_ctx_free);
  spng_set_option(context.get(), SPNG_ENCODE_TO_BUFFER, 1);
  spng_set_option(context.get(), SPNG_IMG_COMPRESSION_LEVEL, 1);
  spng_set_option(context.get(), SPNG_FILTER_CHOICE, SPNG_FILTER_CHOICE_SUB);
  CHECK(spng_set_ihdr(context.get(), &header) == 0);
  CHECK(spng_encode_image(context.get(), pixels, bytes, SPNG_FMT_PNG, SPNG_ENCODE_FINALIZE) == 0);
  size_t size = 0;
  int error = 0;
  const std::unique_ptr<void, void (*)(void*)> file(
      spng_get_png_buffer(context.get(), &size, &error), std::free);
  CHECK(error == 0);
  return {static_cast<const char*>(file.get()), size};
}

template <typename Pixel>
spng_ihdr HeaderFor(const Image<Pixel>& image, uint8_t bit_depth, uint8_t color_type) {
  return {.width = static_cast<uint32_t>(image.width),
          .height = static_cast<uint32_t>(image.height),
          .bit_depth = bit_depth,
          .color_type = color_type};
}

}  // namespace

absl::StatusOr<Image<uint16_t>> DecodeDepthPng(absl::string_view data) {
  const Context context = MakeDecoder();
  ASSIGN_OR_RETURN(const spng_ihdr header, ReadHeader(context.get(), data));
  if (header.bit_depth != 16) {
    return Invalid("the PNG is ", header.bit_depth, "-bit; depth must be 16-bit");
  }
  if (header.color_type != SPNG_COLOR_TYPE_GRAYSCALE) {
    return Invalid("the PNG has several channels; depth must be 16-bit greyscale");
  }
  return ReadPixels<uint16_t>(context.get(), header, SPNG_FMT_PNG);
}

absl::StatusOr<Image<Rgb>> DecodeColorPng(absl::string_view data) {
  const Context context = MakeDecoder();
  ASSIGN_OR_RETURN(const spng_ihdr header, ReadHeader(context.get(), data));
  ASSIGN_OR_RETURN(Image<Rgb> color, ReadPixels<Rgb>(context.get(), header, SPNG_FMT_RGBA8));
  for (Rgb& pixel : color.pixels) pixel.alpha = 255;  // Cameras leave anything there.
  return color;
}

absl::StatusOr<Image<uint8_t>> DecodeMaskPng(absl::string_view data) {
  const Context context = MakeDecoder();
  ASSIGN_OR_RETURN(const spng_ihdr header, ReadHeader(context.get(), data));
  if (header.bit_depth > 8 || header.color_type != SPNG_COLOR_TYPE_GRAYSCALE)
    return Invalid("a mask's PNG must be greyscale, of up to 8 bits");
  return ReadPixels<uint8_t>(context.get(), header, SPNG_FMT_G8);
}

std::string EncodePng(const Image<uint8_t>& mask) {
  return Encode(mask.pixels.data(), mask.pixels.size(),
                HeaderFor(mask, 8, SPNG_COLOR_TYPE_GRAYSCALE));
}

std::string EncodePng(const Image<uint16_t>& depth) {
  return Encode(depth.pixels.data(), depth.pixels.size() * sizeof(uint16_t),
                HeaderFor(depth, 16, SPNG_COLOR_TYPE_GRAYSCALE));
}

std::string EncodePng(const Image<Rgb>& color) {
  const std::vector<uint8_t> bytes = PackRgb(color);
  return Encode(bytes.data(), bytes.size(), HeaderFor(color, 8, SPNG_COLOR_TYPE_TRUECOLOR));
}

}  // namespace voxhub
