#include "proto/codecs/scan_codec.h"

#include <zstd.h>

#include <cmath>
#include <cstring>
#include <utility>

#include "proto/status/errors.h"

namespace voxhub {
namespace {

constexpr int32_t kNotANumber = INT32_MIN;
constexpr int32_t kInfinity = INT32_MAX;

double StepsPerUnit(int row) { return row < 3 ? 1e3 : 1e5; }

int32_t StepsOf(float value, int row) {
  const double steps = std::rint(value * StepsPerUnit(row));
  if (std::isnan(steps)) return kNotANumber;
  return std::abs(steps) < kInfinity ? static_cast<int32_t>(steps) : kInfinity;
}

float ValueOf(int32_t steps, int row) {
  if (steps == kNotANumber) return NAN;
  return steps == kInfinity ? INFINITY : static_cast<float>(steps / StepsPerUnit(row));
}

}  // namespace

EncodedImage CompressScan(const Image<float>& readings) {
  const size_t count = readings.pixels.size();
  std::string planes(4 * count, 0);
  uint32_t last = 0;
  for (size_t i = 0; i < count; ++i) {
    const auto steps =
        static_cast<uint32_t>(StepsOf(readings.pixels[i], static_cast<int>(i / readings.width)));
    const uint32_t change = steps - std::exchange(last, steps);
    const uint32_t code = change << 1 ^ (0 - (change >> 31));
    for (size_t byte = 0; byte < 4; ++byte)
      planes[byte * count + i] = static_cast<char>(code >> 8 * byte);
  }
  std::string data(ZSTD_compressBound(planes.size()), 0);
  data.resize(ZSTD_compress(data.data(), data.size(), planes.data(), planes.size(), 1));
  return {Encoding::kScanDeltaZstd, readings.width, readings.height, std::move(data)};
}

absl::StatusOr<Image<float>> DecodeScan(const EncodedImage& scan) {
  if (scan.encoding != Encoding::kScanFloat32 && scan.encoding != Encoding::kScanDeltaZstd)
    return Invalid("encoding ", static_cast<int>(scan.encoding), " is not that of a scan");
  if (scan.width < 1) return Invalid("it has no readings");
  if (scan.width > kMaxScanReadings)
    return Invalid("it has too many points: ", scan.width, ", of at most ", kMaxScanReadings);
  if (scan.height < 1 || scan.height > 4)
    return Invalid("it has ", scan.height, " rows; a scan has 1, 3 or 4");
  Image<float> readings(scan.width, scan.height);
  const size_t count = readings.pixels.size();
  if (scan.encoding == Encoding::kScanFloat32) {
    if (scan.data.size() != 4 * count)
      return Invalid("it has ", scan.data.size(), " bytes, and its size needs ", 4 * count);
    std::memcpy(readings.pixels.data(), scan.data.data(), scan.data.size());
    return readings;
  }
  std::vector<uint8_t> planes(4 * count);
  if (ZSTD_decompress(planes.data(), planes.size(), scan.data.data(), scan.data.size()) !=
      planes.size())
    return Invalid("it is damaged, or has not ", scan.width, " readings");
  uint32_t steps = 0;
  for (size_t i = 0; int row : {0, 1, 2, 3}) {
    for (int column = 0; row < scan.height && column < scan.width; ++column, ++i) {
      uint32_t code = 0;
      for (size_t byte = 0; byte < 4; ++byte)
        code |= uint32_t{planes[byte * count + i]} << 8 * byte;
      steps += code >> 1 ^ (0 - (code & 1));
      readings.pixels[i] = ValueOf(static_cast<int32_t>(steps), row);
    }
  }
  return readings;
}

}  // namespace voxhub
