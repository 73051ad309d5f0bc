#include "proto/codecs/reduction.h"

#include <algorithm>
#include <array>
#include <cstring>

namespace voxhub {
namespace {

// Less one, both values that mean no reading are farther than any reading.
constexpr uint16_t kLeastInvalid = UINT16_MAX - 1;

inline uint16_t MeanOfNearest(std::array<uint16_t, 4> block, int surface_shift) {
  for (uint16_t& z : block) --z;
  const uint16_t nearest = std::min(std::min(block[0], block[1]), std::min(block[2], block[3]));
  const uint16_t reach = nearest >> surface_shift;
  // Were the two tests apart, GCC 12 would vectorize them wrongly at the end of a row.
  const uint16_t limit = nearest + std::min<uint16_t>(reach, kLeastInvalid - 1 - nearest);
  uint16_t sum = 0;
  uint16_t count = 0;
  for (const uint16_t z : block) {
    sum += z <= limit ? z - nearest : 0;
    count += z <= limit ? 1 : 0;
  }
  // Halves round to even, or the mean would lie too far.
  constexpr uint16_t kThird = 21846;
  const uint16_t odd = (nearest + 1) & 1;
  const uint16_t of_two = (sum + (((sum >> 1) ^ odd) & 1)) >> 1;
  const uint16_t of_three = (static_cast<uint32_t>(static_cast<uint16_t>(sum + 1)) * kThird) >> 16;
  const uint16_t of_four = (sum + 1 + (((sum >> 2) ^ odd) & 1)) >> 2;
  const uint16_t mean = nearest + 1 + (count == 4 ? of_four : count == 3 ? of_three : of_two);
  return count >= 2 && nearest < kLeastInvalid ? mean : 0;
}

}  // namespace

Image<uint16_t> HalveDepth(std::span<const uint16_t> depth, int width, int height,
                           int halvings_before) {
  const int surface_shift = halvings_before == 0 ? 5 : 4;
  Image<uint16_t> half(HalvedSide(width), HalvedSide(height));
  for (int y = 0; y < half.height; ++y) {
    const uint16_t* top = &depth[size_t{2} * y * width];
    const uint16_t* bottom = 2 * y + 1 < height ? top + width : top;
    uint16_t* __restrict out = &half.at(0, y);
    for (ptrdiff_t x = 0; x < width / 2; ++x)
      out[x] = MeanOfNearest({top[2 * x], top[2 * x + 1], bottom[2 * x], bottom[2 * x + 1]},
                             surface_shift);
    const int last = width - 1;
    if (width % 2 == 1)
      out[last / 2] =
          MeanOfNearest({top[last], top[last], bottom[last], bottom[last]}, surface_shift);
  }
  return half;
}

std::vector<uint8_t> HalveRgb(std::span<const uint8_t> rgb, int width, int height) {
  const size_t row_bytes = size_t{3} * width;
  const size_t half_width = HalvedSide(width);
  // Pixels are copied as four bytes, so both have some to spare.
  std::vector<uint8_t> half(3 * half_width * HalvedSide(height) + 1);
  std::vector<uint8_t> row(row_bytes + 1);
  uint8_t* __restrict means = row.data();
  uint8_t* out = half.data();
  for (int y = 0; y < height; y += 2) {
    const uint8_t* top = &rgb[y * row_bytes];
    const uint8_t* bottom = y + 1 < height ? top + row_bytes : top;
    for (size_t i = 0; i + 3 < row_bytes; ++i)
      means[i] = (top[i] + top[i + 3] + bottom[i] + bottom[i + 3] + 2) >> 2;
    for (size_t i = row_bytes - 3; i < row_bytes; ++i) means[i] = (top[i] + bottom[i] + 1) >> 1;
    for (size_t x = 0; x < half_width; ++x, out += 3) std::memcpy(out, means + 6 * x, 4);
  }
  half.pop_back();
  return half;
}

void RoundDepth(std::span<uint16_t> depth, double floor, double growth) {
  thread_local std::vector<uint16_t> rounded(UINT16_MAX + 1);
  uint16_t* const table = rounded.data();
  // A bin has an odd number of values, so that its middle is their mean.
  for (int first = 1; first < UINT16_MAX;) {
    const auto reach =
        static_cast<int>(std::min<double>(floor + growth * first * first, UINT16_MAX));
    const int end = std::min<int>(first + 2 * reach + 1, UINT16_MAX);
    std::fill(table + first, table + end, (first + end - 1) / 2);
    first = end;
  }
  for (uint16_t& z : depth) z = table[z];
}

}  // namespace voxhub
