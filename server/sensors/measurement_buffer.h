#pragma once

#include <cstdint>
#include <iterator>
#include <map>

namespace voxhub {

// No sensor's clock is estimated to be farther than this from the camera's.
inline constexpr int64_t kMaxTimeOffsetNs = 1'000'000'000;

// The recent samples of one sensor, which may come late and in any order.
template <typename Sample>
class MeasurementBuffer {
 public:
  // Returns false, and keeps the first, if there is a sample for that stamp already.
  bool Add(const Sample& sample) {
    // Half a minute at 1 kHz, for a robot that sends samples and no frames.
    constexpr size_t kMaxSamples = 30'000;
    if (samples_.size() == kMaxSamples) samples_.erase(samples_.begin());
    // One whose stamp lies far ahead of those before and after it would leave a gap for good.
    if (samples_.size() > 1 && samples_.rbegin()->first - sample.stamp_ns > kMaxTimeOffsetNs &&
        std::next(samples_.rbegin())->first < sample.stamp_ns)
      samples_.erase(std::prev(samples_.end()));
    return samples_.emplace(sample.stamp_ns, sample).second;
  }

  // Keeps two samples before the stamp.
  void ForgetBefore(int64_t stamp_ns) {
    while (samples_.size() > 2 && std::next(samples_.begin(), 2)->first < stamp_ns) {
      samples_.erase(samples_.begin());
    }
  }

 protected:
  using Iterator = typename std::map<int64_t, Sample>::const_iterator;

  // The later of the two samples around a stamp, or nearest to it. Needs two samples.
  Iterator After(int64_t stamp_ns) const {
    const auto after = samples_.upper_bound(stamp_ns);
    if (after == samples_.begin()) return std::next(after);
    return after == samples_.end() ? std::prev(after) : after;
  }

  std::map<int64_t, Sample> samples_;
};

}  // namespace voxhub
