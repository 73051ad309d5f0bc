#pragma once

#include <optional>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "client/frame_encoding.h"

namespace voxhub::client {

// This picks the size and quality of a live frame, from a ladder of them as adaptive video streams
// do. It learns from each frame how well the scene compresses. Any thread may call it.
class QualityLadder {
 public:
  // A keyframe's detail has this quality.
  static constexpr ImageQuality kDetail{.depth_sigmas = 0.25};

  // `sensors` must outlive it.
  explicit QualityLadder(const Sensors& sensors);

  // Until this is called, the server is taken to be of this release and to have its defaults.
  void SetServer(const v1::StreamOpened& opened);

  // Takes the highest rung that is expected to fit, or else the lowest. The message says
  // `has_detail` if the server would take better images than it has.
  absl::StatusOr<v1::Frame> Encode(const Frame& frame, double budget_bytes);

 private:
  std::vector<ImageQuality> QualitiesAt(size_t rung) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  double UsualBytes(size_t rung) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Sensors& sensors_;
  mutable absl::Mutex mutex_;
  // There is one for each camera, or none if the server takes only the full size.
  std::vector<int> server_halvings_ ABSL_GUARDED_BY(mutex_);
  // Frames have had this many times the usual bytes.
  double scale_ ABSL_GUARDED_BY(mutex_) = 1;
};

}  // namespace voxhub::client
