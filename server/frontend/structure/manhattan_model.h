#pragma once

#include <optional>

#include "server/estimation/fixed_lag_smoother.h"
#include "server/frontend/structure/manhattan_factor.h"
#include "storage/records.h"

namespace voxhub {

// Reads a camera's orientation from the walls and floors of a building that is built square.
class ManhattanFrame {
 public:
  ManhattanFrame(const Sensors& sensors, const Eigen::Isometry3d& body_T_camera);

  // If up is not known, the walls will tell it.
  void Start(bool up_is_known);
  struct Memory {
    bool up_is_known = false;
    bool settled = false;
  };
  Memory Save() const { return {up_is_known_, settled_}; }
  void Resume(Memory memory) {
    up_is_known_ = memory.up_is_known;
    settled_ = memory.settled;
  }
  // For when the robot may have turned any way.
  void Forget() { settled_ = false; }

  // Looks for the building's axes in the newest frame of `window`, until they are found.
  void Settle(const Image<float>& depth_m, SlidingWindow& window);

  // For the newest frame of `state`. Nothing before the axes are settled, or if too little of the
  // frame lies along them.
  std::optional<ManhattanFactor> Read(const Image<float>& depth_m, const State& state) const;

 private:
  Eigen::Matrix3d MapFromCamera(const State& state) const;

  const Sensors sensors_;
  const Eigen::Isometry3d body_T_camera_;
  bool up_is_known_ = false;
  bool settled_ = false;
};

}  // namespace voxhub
