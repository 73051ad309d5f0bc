#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>

#include "server/options.h"
#include "server/sensors/measurement_buffer.h"
#include "server/sensors/samples.h"

namespace voxhub {

// What the odometry says of the time between two frames.
struct OdometryMotion {
  enum class Fault {
    kNone,
    kAbsent,  // The samples have not begun, or not arrived yet.
    kGap,     // They stop for a while.
    kJump,    // No robot moves like that: the odometry was reset without a word.
    kAnnouncedReset,
  };

  Fault fault = Fault::kNone;
  // The rest holds only without a fault.
  Vector6d motion = Vector6d::Zero();
  std::optional<Matrix6d> covariance;  // If the robot sent one throughout.
  // For the time between a frame and its nearest samples, in which the base may have sped up.
  double interpolation_sigma = 0;
};

class OdometryBuffer : public MeasurementBuffer<OdometrySample> {
 public:
  explicit OdometryBuffer(const OdometryOptions& options = {}) : options_(options) {}
  const OdometryOptions& options() const { return options_; }
  OdometryMotion Between(int64_t from_ns, int64_t to_ns) const;
  // Some logs have a sample for each frame and no other. Those need no interpolation, so the gap
  // between them is no fault.
  bool AreNeighboursAcrossGap(int64_t from_ns, int64_t to_ns) const;
  // `odom_T_base`, unless there is a fault at that time.
  std::optional<Eigen::Isometry3d> At(int64_t stamp_ns) const;

 private:
  OdometryMotion::Fault FaultAround(int64_t stamp_ns) const;
  OdometryMotion::Fault FaultBefore(Iterator sample) const;

  OdometryOptions options_;
};

}  // namespace voxhub
