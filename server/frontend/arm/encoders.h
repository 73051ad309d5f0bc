#pragma once

#include <vector>

#include "absl/status/status.h"
#include "server/estimation/fixed_lag_smoother.h"
#include "server/frontend/arm/encoder_buffer.h"
#include "server/frontend/arm/joint_factors.h"
#include "server/frontend/diagnostics.h"
#include "server/frontend/estimate.h"
#include "server/kinematics/articulation.h"
#include "server/sensors/samples.h"

namespace voxhub {

// This class buffers the joint samples of an articulated robot, and turns them into factors. The
// values that it takes have the variables of arm_variables.h.
class Encoders {
 public:
  // It refers to `articulation`.
  explicit Encoders(const Articulation& articulation);

  void Add(const JointSample& sample);
  void ForgetBefore(int64_t stamp_ns);

  // No frame can be placed without a sample of each joint that moves a camera.
  absl::Status CheckReady() const;
  // Warns if such a joint has no sample near the stamp.
  void Check(int64_t stamp_ns, const Values& values, Diagnostics& diagnostics) const;

  Posture PostureAt(FrameIndex frame, int64_t stamp_ns, const FixedLagSmoother& smoother) const;
  // Returns where the joints are at a stamp, by nothing but their encoders and biases.
  Eigen::VectorXd Expected(int64_t stamp_ns, const Values& values) const;
  // Returns how far the encoders have moved between two stamps.
  Eigen::VectorXd Steps(int64_t from_ns, int64_t to_ns, const Values& values) const;

  struct Step {
    Eigen::VectorXd steps;
    Eigen::VectorXd sigmas;
    double arc_length_rad = 0;   // This is for all joints together, and is positive.
    bool covers_cameras = true;  // Each joint that moves a camera has samples.
    FactorGraph factors;
  };
  // `values` need the joints of the frame before, but not those of `frame`.
  Step StepTo(FrameIndex frame, int64_t last_ns, int64_t now_ns, const Values& values) const;

 private:
  // The position is unwound to be near `near`. An encoder with no recent samples gives its last
  // position, or the joint's at rest.
  EncoderReading ReadingOf(int joint, int64_t stamp_ns, const Values& values, double near) const;
  bool Covers(int joint, int64_t stamp_ns, const Values& values) const;

  const Articulation& articulation_;
  const std::vector<Joint>& joints_;
  const Eigen::VectorXd rest_;
  const Eigen::VectorXd wander_;
  std::vector<int> camera_chain_;  // These joints move a camera.
  std::vector<EncoderBuffer> buffers_;
};

}  // namespace voxhub
