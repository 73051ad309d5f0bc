#include "proto/codecs/png.h"

#include <png.h>

#include <algorithm>
#include <bit>
#include <csetjmp>
#include <cstring>
#include <vector>

#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

// A PNG has the high byte first.
constexpr bool kSwapsBytes = std::endian::native == std::endian::little;

void IgnoreWarning(png_structp /*png*/, png_const_charp /*warning*/) {}

class PngReader {
 public:
  explicit PngReader(absl::string_view data) : rest_(data) {
    CHECK(png_ != nullptr && info_ != nullptr);
    png_set_read_fn(png_, this, Read);
#ifdef PNG_IGNORE_ADLER32
    // The checksum of each chunk covers the same bytes as that of the compressed stream.
    png_set_option(png_, PNG_IGNORE_ADLER32, PNG_OPTION_ON);
#endif
  }
  PngReader(const PngReader&) = delete;
  PngReader& operator=(const PngReader&) = delete;
  ~PngReader() { png_destroy_read_struct(&png_, &info_, nullptr); }

  absl::Status ReadHeader() {
    constexpr size_t kSignatureBytes = 8;
    if (rest_.empty()) return Invalid("the PNG is empty");
    if (png_sig_cmp(reinterpret_cast<png_const_bytep>(rest_.data()), 0,
                    std::min(rest_.size(), kSignatureBytes)) != 0)
      return Invalid("the image is not a PNG");
    RETURN_IF_ERROR(Try([this] {
      // Text and colour profiles may unpack to any size, and are of no use here.
      png_set_keep_unknown_chunks(png_, PNG_HANDLE_CHUNK_NEVER, nullptr, -1);
      png_set_user_limits(png_, PNG_UINT_31_MAX, PNG_UINT_31_MAX);
      png_read_info(png_, info_);
    }));
    return CheckImageSize(png_get_image_width(png_, info_), png_get_image_height(png_, info_));
  }

  int bit_depth() const { return png_get_bit_depth(png_, info_); }
  bool is_grey() const { return png_get_color_type(png_, info_) == PNG_COLOR_TYPE_GRAY; }

  // `convert` asks the library for pixels of that type.
  template <typename Pixel>
  absl::StatusOr<Image<Pixel>> ReadPixels(void (*convert)(png_structp)) {
    Image<Pixel> image(static_cast<int>(png_get_image_width(png_, info_)),
                       static_cast<int>(png_get_image_height(png_, info_)));
    RETURN_IF_ERROR(Try([&] {
      convert(png_);
      const int passes = png_set_interlace_handling(png_);
      png_read_update_info(png_, info_);
      CHECK(png_get_rowbytes(png_, info_) == image.width * sizeof(Pixel));
      for (int row = 0; row < passes * image.height; ++row)
        png_read_row(png_, reinterpret_cast<png_bytep>(&image.at(0, row % image.height)), nullptr);
    }));
    return image;
  }

 private:
  // The library reports an error by a long jump, so `calls` must own nothing that has a destructor.
  template <typename Calls>
  absl::Status Try(const Calls& calls) {
    if (setjmp(png_jmpbuf(png_)) == 0) calls();
    return status_;
  }

  static void Fail(png_structp png, png_const_charp message) {
    static_cast<PngReader*>(png_get_error_ptr(png))
        ->status_.Update(Invalid("the PNG is damaged (", message, ")"));
    png_longjmp(png, 1);
  }

  static void Read(png_structp png, png_bytep to, size_t bytes) {
    PngReader& reader = *static_cast<PngReader*>(png_get_io_ptr(png));
    if (bytes > reader.rest_.size()) {
      reader.status_ = Invalid("the PNG is truncated");
      png_longjmp(png, 1);
    }
    std::memcpy(to, reader.rest_.data(), bytes);
    reader.rest_.remove_prefix(bytes);
  }

  absl::string_view rest_;
  absl::Status status_;
  png_structp png_ = png_create_read_struct(PNG_LIBPNG_VER_STRING, this, Fail, IgnoreWarning);
  png_infop info_ = png_create_info_struct(png_);
};

// Only a lack of memory makes the library fail here, and it then ends the process.
std::string WritePng(const void* pixels, int width, int height, int bit_depth, int color_type) {
  std::string file;
  png_structp png = png_create_write_struct(PNG_LIBPNG_VER_STRING, nullptr, nullptr, IgnoreWarning);
  png_infop info = png_create_info_struct(png);
  CHECK(info != nullptr);
  const auto append = [](png_structp writer, png_bytep bytes, size_t count) {
    static_cast<std::string*>(png_get_io_ptr(writer))
        ->append(reinterpret_cast<char*>(bytes), count);
  };
  png_set_write_fn(png, &file, append, [](png_structp /*flushed*/) {});
  png_set_compression_level(png, 1);
  png_set_filter(png, PNG_FILTER_TYPE_BASE, PNG_FILTER_SUB);
  png_set_IHDR(png, info, width, height, bit_depth, color_type, PNG_INTERLACE_NONE,
               PNG_COMPRESSION_TYPE_DEFAULT, PNG_FILTER_TYPE_DEFAULT);
  png_write_info(png, info);
  if (kSwapsBytes) png_set_swap(png);
  const size_t row_bytes = png_get_rowbytes(png, info);
  for (int row = 0; row < height; ++row)
    png_write_row(png, static_cast<png_const_bytep>(pixels) + row * row_bytes);
  png_write_end(png, nullptr);
  png_destroy_write_struct(&png, &info);
  return file;
}

}  // namespace

absl::StatusOr<Image<uint16_t>> DecodeDepthPng(absl::string_view data) {
  PngReader reader(data);
  RETURN_IF_ERROR(reader.ReadHeader());
  if (reader.bit_depth() != 16)
    return Invalid("the PNG is ", reader.bit_depth(), "-bit; depth must be 16-bit");
  if (!reader.is_grey())
    return Invalid("the PNG has several channels; depth must be 16-bit greyscale");
  return reader.ReadPixels<uint16_t>([](png_structp png) {
    if (kSwapsBytes) png_set_swap(png);
  });
}

absl::StatusOr<Image<Rgb>> DecodeColorPng(absl::string_view data) {
  PngReader reader(data);
  RETURN_IF_ERROR(reader.ReadHeader());
  return reader.ReadPixels<Rgb>([](png_structp png) {
    png_set_expand(png);
    png_set_strip_16(png);
    png_set_gray_to_rgb(png);
    png_set_strip_alpha(png);  // Cameras leave anything there.
    png_set_filler(png, UINT8_MAX, PNG_FILLER_AFTER);
  });
}

absl::StatusOr<Image<uint8_t>> DecodeMaskPng(absl::string_view data) {
  PngReader reader(data);
  RETURN_IF_ERROR(reader.ReadHeader());
  if (reader.bit_depth() > 8 || !reader.is_grey())
    return Invalid("a mask's PNG must be greyscale, of up to 8 bits");
  return reader.ReadPixels<uint8_t>([](png_structp png) {
    png_set_expand_gray_1_2_4_to_8(png);
    png_set_strip_alpha(png);
  });
}

std::string EncodePng(const Image<uint8_t>& mask) {
  return WritePng(mask.pixels.data(), mask.width, mask.height, 8, PNG_COLOR_TYPE_GRAY);
}

std::string EncodePng(const Image<uint16_t>& depth) {
  return WritePng(depth.pixels.data(), depth.width, depth.height, 16, PNG_COLOR_TYPE_GRAY);
}

std::string EncodePng(const Image<Rgb>& color) {
  return WritePng(PackRgb(color).data(), color.width, color.height, 8, PNG_COLOR_TYPE_RGB);
}

}  // namespace voxhub
