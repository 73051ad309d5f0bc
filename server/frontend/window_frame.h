#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include "server/estimation/factor.h"

namespace voxhub {

// What the tracker keeps of a frame while it is in the window.
struct Moment {
  int64_t stamp_ns = 0;
  Vector6d velocity_before = Vector6d::Zero();  // Of the body, as a motion per second.
  // Since vision or odometry last told where the body is.
  double adrift_s = 0;
  bool slipping = false;
  // Vision fixed all six directions.
  bool fully_seen = false;
  bool integrated = false;
  std::vector<Factor> vision;
  std::vector<Factor> body;  // What the cameras saw of the robot itself.
};

// In step with the frames of the State.
using Moments = std::deque<Moment>;

}  // namespace voxhub
