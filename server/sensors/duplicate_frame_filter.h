#pragma once

#include <string>

#include "proto/codecs/image.h"

namespace voxhub {

// Some drivers send the last depth image again, under a new stamp, when they miss a frame.
class RepeatDetector {
 public:
  bool IsStale(const EncodedImage& depth) {
    // A longer run is a camera with no noise, such as a simulated one, whose view does not change.
    constexpr int kMaxStaleInARow = 2;
    if (depth.data != last_) {
      last_ = depth.data;
      repeats_ = 0;
      return false;
    }
    if (repeats_ == kMaxStaleInARow) return false;
    ++repeats_;
    return true;
  }

 private:
  std::string last_;
  int repeats_ = 0;
};

}  // namespace voxhub
