#pragma once

#include <cstdint>
#include <list>
#include <memory>
#include <string>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "server/exports/export.h"

namespace voxhub {

// This class holds the exports that are made, until their readers have fetched them. They wait on
// disk. Beyond its budget it drops those whose readers have stalled. Any thread may call it.
class UnreadExports {
 public:
  struct Entry {
    std::shared_ptr<const Exported> pieces;  // It is null once it has been dropped.
    absl::Time read;
  };
  // The export goes with its handle, which must not outlive this object.
  using Handle = std::shared_ptr<Entry>;

  explicit UnreadExports(uint64_t max_bytes, absl::Duration stall = absl::Seconds(30))
      : max_bytes_(max_bytes), stall_(stall) {}

  Handle Add(Exported pieces);
  // Fails with RESOURCE_EXHAUSTED if it has been dropped.
  absl::StatusOr<std::shared_ptr<const Exported>> Get(const Handle& handle);

 private:
  const uint64_t max_bytes_;
  const absl::Duration stall_;
  absl::Mutex mutex_;
  std::list<Entry> entries_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
