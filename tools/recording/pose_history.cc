#include "tools/recording/pose_history.h"

#include <algorithm>
#include <iterator>

#include "server/geometry/se3.h"

namespace voxhub {
namespace {

constexpr int64_t kMaxGapNs = 1'000'000'000;
// Covers frames just outside the poses.
constexpr int64_t kMaxExtrapolationNs = 100'000'000;

}  // namespace

bool PoseHistory::Add(int64_t stamp_ns, const Eigen::Isometry3d& pose) {
  return poses_.emplace(stamp_ns, pose).second;
}

std::optional<Eigen::Isometry3d> PoseHistory::At(int64_t stamp_ns) const {
  auto after = poses_.lower_bound(stamp_ns);
  if (after != poses_.end() && after->first == stamp_ns) return after->second;
  if (poses_.size() < 2) return std::nullopt;
  if (after == poses_.begin()) ++after;
  if (after == poses_.end()) --after;
  const auto before = std::prev(after);
  const int64_t gap_ns = after->first - before->first;
  const int64_t beyond_ns = std::max(before->first - stamp_ns, stamp_ns - after->first);
  if (gap_ns > kMaxGapNs || beyond_ns > kMaxExtrapolationNs) return std::nullopt;
  return Interpolate(before->second, after->second,
                     ToSeconds(stamp_ns - before->first) / ToSeconds(gap_ns));
}

}  // namespace voxhub
