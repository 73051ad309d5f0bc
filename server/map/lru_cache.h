#pragma once

#include <cstddef>
#include <list>
#include <memory>
#include <unordered_map>
#include "absl/synchronization/mutex.h"
#include "server/map/budget.h"

namespace voxhub {

// This cache keeps alive what could be read or made again, for as long as the budget allows.
// Whoever made an entry remembers it weakly. The cache measures what the process really holds, so
// entries get what all other work leaves; the least recently used goes first. Any thread may call
// it.
class LruCache {
 public:
  enum class MemoryKind { kHost, kDevice };

  explicit LruCache(const Budget& budget = {}) : budget_(budget) {}

  const Budget& budget() const { return budget_; }

  // Call it at each use.
  void Keep(std::shared_ptr<const void> value, size_t bytes, MemoryKind kind = MemoryKind::kHost);
  void Drop(const void* value);
  // For those who take memory that is no page, or are about to take so much more.
  void MakeRoom(size_t coming_bytes = 0);
  // Makes room, and returns whether the process is then within its budget.
  bool HasRoom();
  // This is for an allocation that has failed, whatever the budget. Returns whether a page went.
  bool FreeDeviceMemory(size_t bytes);

 private:
  struct Entry {
    std::shared_ptr<const void> value;
    size_t bytes = 0;
    MemoryKind kind = MemoryKind::kHost;
  };

  // Of the device alone, or else of all that is in the process's memory.
  // Returns whether a page went.
  bool Evict(size_t bytes, bool from_device, size_t least_kept_bytes);

  const Budget budget_;
  absl::Mutex mutex_;
  std::list<Entry> entries_ ABSL_GUARDED_BY(mutex_);  // The latest first.
  std::unordered_map<const void*, std::list<Entry>::iterator> places_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
