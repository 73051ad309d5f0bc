#include "proto/codecs/jpeg.h"

#include <turbojpeg.h>

#include <memory>
#include <utility>

#include "absl/strings/match.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

using Handle = std::unique_ptr<void, int (*)(tjhandle)>;

const uint8_t* Bytes(absl::string_view data) {
  return reinterpret_cast<const uint8_t*>(data.data());
}

absl::Status Damaged(const Handle& handle) {
  return Invalid("the JPEG is truncated or damaged (", tjGetErrorStr2(handle.get()), ")");
}

absl::Status ReadSize(const Handle& handle, absl::string_view data, int& width, int& height) {
  if (!LooksLikeJpeg(data)) return Invalid("the image is not a JPEG");
  int subsampling = 0;
  int color_space = 0;
  if (tjDecompressHeader3(handle.get(), Bytes(data), data.size(), &width, &height, &subsampling,
                          &color_space) != 0) {
    return Damaged(handle);
  }
  if (width == 0) return Invalid("the JPEG is truncated");
  return CheckImageSize(width, height);
}

EncodedImage Encode(const uint8_t* pixels, int width, int height, int format, int quality) {
  const Handle handle(tjInitCompress(), tjDestroy);
  uint8_t* file = nullptr;
  unsigned long size = 0;  // NOLINT(google-runtime-int): the library's type.
  CHECK(tjCompress2(handle.get(), pixels, width, 0, height, format, &file, &size, TJSAMP_420,
                    quality, 0) == 0);
  const std::unique_ptr<uint8_t, void (*)(uint8_t*)> owner(file, tjFree);
  return {Encoding::kColorJpeg, width, height, std::string(reinterpret_cast<char*>(file), size)};
}

}  // namespace

bool LooksLikeJpeg(absl::string_view data) { return absl::StartsWith(data, "\xff\xd8"); }

absl::StatusOr<EncodedImage> WrapJpeg(std::string data) {
  EncodedImage image{.encoding = Encoding::kColorJpeg, .data = std::move(data)};
  RETURN_IF_ERROR(
      ReadSize(Handle(tjInitDecompress(), tjDestroy), image.data, image.width, image.height));
  if (image.data.rfind("\xff\xd9") == std::string::npos) return Invalid("the JPEG is truncated");
  return image;
}

absl::StatusOr<Image<Rgb>> DecodeJpeg(absl::string_view data) {
  const Handle handle(tjInitDecompress(), tjDestroy);
  int width = 0;
  int height = 0;
  RETURN_IF_ERROR(ReadSize(handle, data, width, height));
  Image<Rgb> image(width, height);
  if (tjDecompress2(handle.get(), Bytes(data), data.size(),
                    reinterpret_cast<uint8_t*>(image.pixels.data()), width, 0, height, TJPF_RGBA,
                    TJFLAG_FASTUPSAMPLE | TJFLAG_LIMITSCANS) != 0) {
    return Damaged(handle);
  }
  return image;
}

EncodedImage EncodeJpeg(const Image<Rgb>& color) {
  return Encode(reinterpret_cast<const uint8_t*>(color.pixels.data()), color.width, color.height,
                TJPF_RGBX, kJpegQuality);
}

EncodedImage EncodeJpeg(const uint8_t* rgb, int width, int height, int quality) {
  return Encode(rgb, width, height, TJPF_RGB, quality);
}

}  // namespace voxhub
