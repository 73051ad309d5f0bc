#include "tools/recording/depth_file.h"

#include <tiffio.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <memory>
#include <regex>
#include <sstream>
#include <tiffio.hxx>
#include <vector>

#include "absl/strings/match.h"
#include "proto/codecs/png.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

// These are the numbers of an image, as a file has them.
struct Samples {
  int width = 0;
  int height = 0;
  char kind = 'u';  // As in NumPy, it is 'u', 'i' or 'f'.
  size_t sample_bytes = 2;
  bool is_big_endian = false;
  bool is_by_columns = false;
  std::string bytes;
};

absl::Status CheckShape(const Samples& samples) {
  RETURN_IF_ERROR(CheckImageSize(samples.width, samples.height));
  const size_t size = samples.sample_bytes;
  if (size == 4 || size == 8 || (size == 2 && samples.kind != 'f')) return absl::OkStatus();
  return Invalid("its numbers have ", 8 * size,
                 " bits; depth must be integers of 16 or more, or floats of 32 or more");
}

template <typename Number>
double NumberFrom(uint64_t bits) {
  Number number;
  std::memcpy(&number, &bits, sizeof(number));
  return static_cast<double>(number);
}

double SampleAt(const Samples& samples, size_t index) {
  const size_t size = samples.sample_bytes;
  uint64_t bits = 0;
  for (size_t i = 0; i < size; ++i)
    bits =
        bits << 8 | static_cast<uint8_t>(
                        samples.bytes[index * size + (samples.is_big_endian ? i : size - 1 - i)]);
  if (samples.kind == 'f') return size == 4 ? NumberFrom<float>(bits) : NumberFrom<double>(bits);
  const bool is_negative = samples.kind == 'i' && bits >> (8 * size - 1) != 0;
  return is_negative ? 0 : static_cast<double>(bits);
}

absl::StatusOr<DepthFile> DepthOf(const Samples& samples, double units_per_m) {
  // No depth camera reaches so many metres.
  constexpr double kMaxUsualM = 50;
  RETURN_IF_ERROR(CheckShape(samples));
  const size_t count = static_cast<size_t>(samples.width) * samples.height;
  if (samples.bytes.size() < count * samples.sample_bytes) return Invalid("the image is cut short");
  std::vector<double> values(count);
  ptrdiff_t lead_of_near = 0;
  for (size_t i = 0; i < count; ++i) {
    values[i] = SampleAt(samples, samples.is_by_columns
                                      ? i % samples.width * samples.height + i / samples.width
                                      : i);
    if (values[i] > 0 && std::isfinite(values[i])) lead_of_near += values[i] < kMaxUsualM ? 1 : -1;
  }
  DepthFile file{{samples.width, samples.height}, samples.kind == 'f' && lead_of_near >= 0};
  for (size_t i = 0; i < count; ++i) {
    const double units = std::round(values[i] * (file.had_metres ? units_per_m : 1));
    file.depth.pixels[i] = units > 0 && units < UINT16_MAX ? static_cast<uint16_t>(units) : 0;
  }
  return file;
}

// The matcher recurses for each byte.
constexpr size_t kMaxHeaderBytes = 1000;

absl::StatusOr<Samples> ReadNpy(absl::string_view bytes) {
  const std::string head(bytes.substr(0, kMaxHeaderBytes));
  const size_t end = head.find('\n', head.find('}'));
  const std::string header = head.substr(0, end);
  std::smatch type;
  std::smatch shape;
  if (end == std::string::npos ||
      !std::regex_search(header, type, std::regex("'([<>|])([uif])([1248])'")) ||
      !std::regex_search(header, shape, std::regex(R"(\((?:1, )?(\d{1,5}), (\d{1,5})(?:, 1)?\))")))
    return Invalid("the npy file holds no array of numbers with two dimensions");
  return Samples{std::stoi(shape[2]),
                 std::stoi(shape[1]),
                 type.str(2)[0],
                 std::stoul(type[3]),
                 type[1] == ">",
                 absl::StrContains(header, "True"),
                 std::string(bytes.substr(end + 1))};
}

absl::StatusOr<Samples> ReadPgm(absl::string_view bytes) {
  const std::string head(bytes.substr(0, kMaxHeaderBytes));
  const std::string number = R"((?:\s|#[^\n]*\n)+(\d{1,5}))";
  std::smatch match;
  if (!std::regex_search(head, match, std::regex("P5" + number + number + number + "\\s"),
                         std::regex_constants::match_continuous))
    return Invalid("the header of the PGM file is damaged");
  return Samples{.width = std::stoi(match[1]),
                 .height = std::stoi(match[2]),
                 .sample_bytes = std::stoi(match[3]) > UINT8_MAX ? 2u : 1u,
                 .is_big_endian = true,
                 .bytes = std::string(bytes.substr(match.length()))};
}

absl::StatusOr<Samples> ReadTiff(absl::string_view bytes) {
  // Every failure reaches the user as one message of ours.
  [[maybe_unused]] static const auto kSilenced =
      std::pair(TIFFSetErrorHandler(nullptr), TIFFSetWarningHandler(nullptr));
  std::istringstream stream{std::string(bytes)};
  const std::unique_ptr<TIFF, void (*)(TIFF*)> tiff(TIFFStreamOpen("depth", &stream), TIFFClose);
  if (!tiff) return Invalid("the TIFF file is damaged");
  const auto field = [&tiff](uint32_t tag, auto value) {
    TIFFGetFieldDefaulted(tiff.get(), tag, &value);
    return value;
  };
  if (field(TIFFTAG_SAMPLESPERPIXEL, uint16_t{}) != 1 || TIFFIsTiled(tiff.get()) != 0)
    return Invalid("a TIFF file of depth must have one channel, and strips in place of tiles");
  const uint16_t format = field(TIFFTAG_SAMPLEFORMAT, uint16_t{});
  Samples samples{field(TIFFTAG_IMAGEWIDTH, int32_t{}), field(TIFFTAG_IMAGELENGTH, int32_t{}),
                  format == SAMPLEFORMAT_IEEEFP ? 'f'
                  : format == SAMPLEFORMAT_INT  ? 'i'
                                                : 'u',
                  field(TIFFTAG_BITSPERSAMPLE, uint16_t{}) / 8u};
  RETURN_IF_ERROR(CheckShape(samples));
  const size_t row_bytes = samples.width * samples.sample_bytes;
  if (TIFFScanlineSize64(tiff.get()) != row_bytes)
    return Invalid("the TIFF file's numbers are no whole bytes");
  samples.bytes.resize(row_bytes * samples.height);
  for (int row = 0; row < samples.height; ++row) {
    if (TIFFReadScanline(tiff.get(), &samples.bytes[row * row_bytes], row, 0) != 1)
      return Invalid("the TIFF file is damaged");
  }
  return samples;
}

}  // namespace

bool IsDepthExtension(const std::string& extension) {
  return extension == ".png" || extension == ".npy" || extension == ".tif" ||
         extension == ".tiff" || extension == ".pgm";
}

absl::StatusOr<DepthFile> DecodeDepthFile(absl::string_view bytes, double units_per_m) {
  using Reader = absl::StatusOr<Samples> (*)(absl::string_view);
  constexpr std::pair<const char*, Reader> kReaders[] = {
      {"\x93NUMPY", ReadNpy}, {"P5", ReadPgm}, {"II", ReadTiff}, {"MM", ReadTiff}};
  for (const auto& [start, read] : kReaders) {
    if (!absl::StartsWith(bytes, start)) continue;
    ASSIGN_OR_RETURN(const Samples samples, read(bytes));
    return DepthOf(samples, units_per_m);
  }
  ASSIGN_OR_RETURN(Image<uint16_t> depth, DecodeDepthPng(bytes));
  return DepthFile{std::move(depth)};
}

}  // namespace voxhub
