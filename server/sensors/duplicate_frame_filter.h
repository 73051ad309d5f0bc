#pragma once

#include <string>

#include "proto/codecs/image.h"

namespace voxhub {

// Some drivers send the last depth image again, under a new stamp, when they miss a frame.
class DuplicateFrameFilter {
 public:
  bool IsStale(const EncodedImage& depth) {
    // A longer run is a camera with no noise, such as a simulated one, whose view does not change.
    constexpr int kMaxStaleInARow = 2;
    if (depth.data != last_) {
      last_ = depth.data;
      duplicates_ = 0;
      return false;
    }
    if (duplicates_ == kMaxStaleInARow) return false;
    ++duplicates_;
    return true;
  }

 private:
  std::string last_;
  int duplicates_ = 0;
};

}  // namespace voxhub
