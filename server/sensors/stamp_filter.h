#pragma once

#include <cstdint>
#include <optional>

#include "absl/status/statusor.h"

namespace voxhub {

// This class tells a frame with a wrong stamp from a clock that has been set. The first stands
// alone, while the frames after the second go on from it.
class StampFilter {
 public:
  // Refuses a stamp that repeats, goes back or leaps ahead. If the clock has been set back, it
  // returns what the new clock would have read at the last frame that was accepted.
  absl::StatusOr<std::optional<int64_t>> Check(int64_t stamp_ns);
  void Accept(int64_t stamp_ns);

 private:
  // These frames were refused in a row, and have rising stamps.
  struct Run {
    int64_t first_ns = 0;
    int64_t last_ns = 0;
    int count = 0;
  };

  std::optional<int64_t> last_ns_;
  std::optional<int64_t> interval_ns_;
  Run refused_;
};

}  // namespace voxhub
