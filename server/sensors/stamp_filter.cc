#include "server/sensors/stamp_filter.h"

#include <algorithm>
#include "proto/status/errors.h"
#include "server/geometry/se3.h"

namespace voxhub {

absl::StatusOr<std::optional<int64_t>> StampFilter::Check(int64_t stamp_ns) {
  // A step is a leap if it is longer than both of these. After a true pause that costs one frame.
  constexpr int64_t kMinLeapNs = 10'000'000'000;
  constexpr int64_t kMinLeapIntervals = 20;
  // A clock that is less far behind soon catches up.
  constexpr int64_t kMinSetbackNs = 500'000'000;
  constexpr int kFramesOfSetback = 3;
  if (!last_ns_) return std::nullopt;
  const int64_t step_ns = stamp_ns - *last_ns_;
  if (step_ns == 0) return Invalid("the stamp repeats that of the frame before");
  const bool leaps =
      interval_ns_ && step_ns > kMinLeapNs && step_ns / kMinLeapIntervals > *interval_ns_;
  if (step_ns > 0 && !leaps) return std::nullopt;

  const bool goes_on =
      refused_.count > 0 && stamp_ns > refused_.last_ns && (refused_.last_ns > *last_ns_) == leaps;
  refused_ = {goes_on ? refused_.first_ns : stamp_ns, stamp_ns, goes_on ? refused_.count + 1 : 1};
  if (leaps) {
    if (goes_on) return std::nullopt;
    return Invalid("the stamp leaps ahead by ", ToSeconds(step_ns),
                   " s; that is taken for a pause only if the next frame goes on from it");
  }
  if (refused_.count < kFramesOfSetback || -step_ns < kMinSetbackNs)
    return Invalid("the stamp goes back by ", ToSeconds(-step_ns), " s");
  const int64_t interval_ns =
      std::min((stamp_ns - refused_.first_ns) / (refused_.count - 1), kMinLeapNs);
  last_ns_ = stamp_ns - refused_.count * interval_ns;
  return last_ns_;
}

void StampFilter::Accept(int64_t stamp_ns) {
  if (last_ns_) {
    const bool goes_on = refused_.count > 1 && refused_.last_ns == stamp_ns;
    // Logs that were thinned by distance have uneven steps, so one short step counts for little.
    interval_ns_ = std::max(stamp_ns - (goes_on ? refused_.first_ns : *last_ns_),
                            interval_ns_.value_or(0) / 2);
  }
  last_ns_ = stamp_ns;
  refused_ = {};
}

}  // namespace voxhub
