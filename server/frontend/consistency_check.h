#pragma once

#include <algorithm>
#include <bitset>

#include "server/geometry/se3.h"

namespace voxhub {

// Whether a sensor has been telling the same motion as vision. Each short stretch of the way has
// one vote.
class ConsistencyCheck {
 public:
  void Add(const Vector6d& seen, const Vector6d& sensed) {
    // In metres and radians.
    constexpr double kStretch = 0.1;
    // Extrinsics that are off by 14 degrees change a motion by this share.
    constexpr double kMaxErrorShare = 0.25;
    seen_ += seen;
    sensed_ += sensed;
    const double size = std::max(seen_.norm(), sensed_.norm());
    if (size < kStretch) return;
    against_ <<= 1;
    against_[0] = (seen_ - sensed_).norm() > kMaxErrorShare * size;
    votes_ = std::min(votes_ + 1, against_.size());
    seen_ = sensed_ = Vector6d::Zero();
  }

  bool Never() const { return votes_ >= kMinVotes && 100 * against_.count() >= 85 * votes_; }
  bool Mostly() const { return votes_ >= kMinVotes && 2 * against_.count() < votes_; }

 private:
  static constexpr size_t kMinVotes = 10;

  Vector6d seen_ = Vector6d::Zero();
  Vector6d sensed_ = Vector6d::Zero();
  std::bitset<40> against_;
  size_t votes_ = 0;
};

}  // namespace voxhub
