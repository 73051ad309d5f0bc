#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "server/geometry/se3.h"
#include "server/kinematics/kinematic_tree.h"
#include "server/sensors/measurement_buffer.h"

namespace voxhub {

struct EncoderSample {
  int64_t stamp_ns = 0;
  double position = 0;
};

// The recent positions of one joint.
class EncoderBuffer : public MeasurementBuffer<EncoderSample> {
 public:
  bool empty() const { return samples_.empty(); }

  // Whether the samples around a stamp are near enough to tell the position at it.
  bool Covers(int64_t stamp_ns) const {
    constexpr int64_t kMaxGapNs = 250'000'000;
    const auto near = samples_.lower_bound(stamp_ns - kMaxGapNs);
    return near != samples_.end() && near->first <= stamp_ns + kMaxGapNs;
  }

  // There must be a sample. Beyond the first and the last, it goes on for a moment and then stands.
  double At(int64_t stamp_ns, const Joint& joint) const {
    constexpr int64_t kMaxLeadNs = 50'000'000;
    if (samples_.size() == 1) return samples_.begin()->second.position;
    const auto after = After(stamp_ns);
    const EncoderSample& a = std::prev(after)->second;
    const EncoderSample& b = after->second;
    // Two samples that came in a burst tell no speed.
    const int64_t lead_ns = std::min(b.stamp_ns - a.stamp_ns, kMaxLeadNs / 10) * 10;
    const int64_t at_ns = std::clamp(stamp_ns, a.stamp_ns - lead_ns, b.stamp_ns + lead_ns);
    return std::lerp(a.position, joint.Unwound(b.position, a.position),
                     ToSeconds(at_ns - a.stamp_ns) / ToSeconds(b.stamp_ns - a.stamp_ns));
  }
};

}  // namespace voxhub
