#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "server/kinematics/articulation.h"
#include "server/sensors/samples.h"
#include "storage/records.h"
#include "voxhub/v1/sensors.pb.h"

namespace voxhub {

// Checks a robot's samples as they come, and holds them until its next frame is mapped.
class SampleQueue {
 public:
  // `articulation` is null for a rigid robot, and must outlive it.
  explicit SampleQueue(const Sensors& sensors, const Articulation* articulation = nullptr);

  // Keeps what is sound, and returns a complaint about the rest. One thread at a time.
  std::optional<std::string> Add(const v1::Samples& samples);

  // Of all samples that were ever kept.
  uint64_t count() const;
  // Takes what is left of the first `count`.
  std::vector<Sample> TakeUntil(uint64_t count);

 private:
  absl::Status Add(const v1::OdometrySample& message);
  absl::Status Add(const v1::ImuSample& message);
  absl::Status Add(const v1::JointSample& message);
  absl::Status CheckStep(absl::string_view sensor, int64_t stamp_ns);
  void Keep(const Sample& sample);

  const Articulation* const articulation_;
  const bool takes_odometry_;
  const bool takes_imu_;
  std::map<absl::string_view, int64_t> last_stamps_ns_;
  bool told_of_unknown_joint_ = false;
  mutable absl::Mutex mutex_;
  std::deque<Sample> samples_ ABSL_GUARDED_BY(mutex_);
  uint64_t count_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace voxhub
