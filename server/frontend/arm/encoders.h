#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "server/estimation/fixed_lag_smoother.h"
#include "server/frontend/arm/encoder_buffer.h"
#include "server/frontend/arm/joint_factors.h"
#include "server/frontend/diagnostics.h"
#include "server/frontend/estimate.h"
#include "server/frontend/window_frame.h"
#include "server/kinematics/articulation.h"
#include "server/sensors/samples.h"

namespace voxhub {

// The encoders of an articulated robot: turns their samples into factors. Like the other sensors
// they are asked anew each time. The states that it takes have an arm.
class Encoders {
 public:
  // It refers to `articulation`.
  explicit Encoders(const Articulation& articulation);

  void Add(const JointSample& sample);
  void ForgetBefore(int64_t stamp_ns);
  // Without a sample of each joint that carries a camera, no frame can be placed.
  absl::Status CheckReady() const;
  void Check(int64_t stamp_ns, const State& state, Diagnostics& warnings) const;

  // Of the newest frame, which has that stamp.
  Posture PostureAt(int64_t stamp_ns, const SlidingWindow& window) const;
  // Where the joints are expected at a stamp, by nothing but their encoders and biases.
  Eigen::VectorXd Expected(int64_t stamp_ns, const State::Arm& arm) const;
  // How far they have moved between two stamps.
  Eigen::VectorXd Steps(int64_t from_ns, int64_t to_ns, const State& state) const;

  struct Step {
    Eigen::VectorXd steps;
    Eigen::VectorXd sigmas;
    double way_rad = 0;           // Of all joints together. It is positive.
    bool carries_cameras = true;  // Each encoder that they need is heard.
    std::vector<Factor> factors;
  };
  Step StepTo(int frame, const Moments& moments, const State& state) const;

 private:
  // Unwound to be near `near`. A silent encoder gives its last position, or the joint's at rest.
  EncoderReading ReadingOf(int joint, int64_t stamp_ns, const State::Arm& arm, double near) const;
  bool Hears(int joint, int64_t stamp_ns, const State::Arm& arm) const;

  const Articulation& articulation_;
  const std::vector<Joint>& joints_;
  const Eigen::VectorXd rest_;
  const Eigen::VectorXd wander_;
  std::vector<int> camera_chain_;  // The joints that move a camera.
  std::vector<EncoderBuffer> logs_;
};

}  // namespace voxhub
