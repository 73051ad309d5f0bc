#pragma once

#include <Eigen/Core>
#include <array>
#include <cstdint>
#include <optional>

#include "absl/functional/function_ref.h"
#include "server/sensors/measurement_buffer.h"
#include "server/sensors/samples.h"

namespace voxhub {

// Each answer is in the IMU's frame, and is missing unless the samples cover its time.
class ImuBuffer : public MeasurementBuffer<ImuSample> {
 public:
  // As a rotation vector.
  std::optional<Eigen::Vector3d> Turn(int64_t from_ns, int64_t to_ns,
                                      const Eigen::Vector3d& gyroscope_bias) const;

  // The specific force as the IMU stands at the middle stamp. It is weighted by a triangle that
  // peaks there, which is what the second difference of three positions measures.
  std::optional<Eigen::Vector3d> MeanForce(const std::array<int64_t, 3>& stamps_ns,
                                           const Eigen::Vector3d& gyroscope_bias) const;

 private:
  // Visits the reading at the middle of each slice of time between samples, and its seconds.
  bool ForEachSlice(int64_t from_ns, int64_t to_ns,
                    absl::FunctionRef<void(const ImuSample&, double)> visit) const;
};

}  // namespace voxhub
