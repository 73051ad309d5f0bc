#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/records.h"

namespace voxhub {

// To fuse stored keyframes anew, at these poses.
struct RebuildOrder {
  SubmapId submap{};
  std::vector<PoseRecord> keyframes;
};

enum class JobId : int64_t {};

// By which the writer of a map lets idle servers rebuild its submaps. A job changes nothing of the
// map, so it may run twice or not at all.
class RebuildQueue {
 public:
  virtual ~RebuildQueue() = default;

  virtual absl::StatusOr<JobId> Post(const RebuildOrder& order) = 0;
  // Ends the job, and waits if a server is at it. Nothing if none has done it.
  virtual std::optional<GridRecord> Collect(JobId job) = 0;
};

}  // namespace voxhub
