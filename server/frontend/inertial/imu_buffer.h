#pragma once

#include <optional>

#include "absl/functional/function_ref.h"
#include "server/frontend/inertial/preintegration.h"
#include "server/sensors/measurement_buffer.h"
#include "server/sensors/samples.h"

namespace voxhub {

// Stamps are on the IMU's clock. An answer is missing unless the samples cover its time.
class ImuBuffer : public MeasurementBuffer<ImuSample> {
 public:
  // `start` has the biases, and nothing integrated yet.
  std::optional<PreintegratedImu> Preintegrate(int64_t from_ns, int64_t to_ns,
                                               PreintegratedImu start,
                                               const ImuOptions& noise) const;
  // Returns the mean readings over a few samples around a stamp.
  std::optional<ImuSlice> MeanAt(int64_t stamp_ns) const;

 private:
  // Cuts the interval at each sample, and returns whether it was covered.
  bool ForEachSlice(int64_t from_ns, int64_t to_ns,
                    absl::FunctionRef<void(const ImuSlice&)> visit) const;
};

}  // namespace voxhub
