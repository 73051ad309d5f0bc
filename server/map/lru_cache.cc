#include "server/map/lru_cache.h"

#include <malloc.h>
#include <algorithm>
#include <utility>
#include "gpu/buffer.h"

namespace voxhub {
namespace {

// In sixteenths of a budget. What is above the high mark is for the peaks between two measurements.
constexpr size_t kHighMark = 14;
constexpr size_t kLowMark = 13;
// Without so much for pages, a budget that is too small would only stop all work.
constexpr size_t kLeastKept = 2;

size_t Excess(size_t used, size_t budget) {
  return used > budget / 16 * kHighMark ? used - budget / 16 * kLowMark : 0;
}

}  // namespace

void LruCache::Keep(std::shared_ptr<const void> value, size_t bytes, MemoryKind kind) {
  {
    const absl::MutexLock lock(&mutex_);
    const auto [place, is_new] = places_.try_emplace(value.get());
    if (is_new) place->second = entries_.insert(entries_.begin(), {std::move(value), 0, kind});
    entries_.splice(entries_.begin(), entries_, place->second);
    if (std::exchange(place->second->bytes, bytes) >= bytes) return;
  }
  MakeRoom();
}

void LruCache::Drop(const void* value) {
  std::list<Entry> gone;  // Freeing takes long, so it outlives the lock.
  const absl::MutexLock lock(&mutex_);
  if (const auto place = places_.extract(value)) gone.splice(gone.end(), entries_, place.mapped());
}

void LruCache::MakeRoom(size_t coming_bytes) {
  Evict(Excess(gpu::BufferBytes(), budget_.device_bytes), /*from_device=*/true,
        budget_.device_bytes / 16 * kLeastKept);
  Evict(Excess(ResidentBytes() + coming_bytes, budget_.memory_bytes), /*from_device=*/false,
        budget_.memory_bytes / 16 * kLeastKept);
}

bool LruCache::HasRoom() {
  MakeRoom();
  return Excess(ResidentBytes(), budget_.memory_bytes) == 0;
}

bool LruCache::FreeDeviceMemory(size_t bytes) {
  return Evict(bytes, /*from_device=*/true, /*least_kept_bytes=*/0);
}

bool LruCache::Evict(size_t bytes, bool from_device, size_t least_kept_bytes) {
  if (bytes == 0) return false;
  const auto counts = [&](const Entry& entry) {
    return from_device ? entry.kind == MemoryKind::kDevice
                       : entry.kind == MemoryKind::kHost || budget_.device_is_host;
  };
  std::list<Entry> gone;
  {
    const absl::MutexLock lock(&mutex_);
    size_t kept = 0;
    for (const Entry& entry : entries_) kept += counts(entry) ? entry.bytes : 0;
    const size_t wanted = std::max(kept - std::min(kept, bytes), least_kept_bytes);
    for (auto next = entries_.end(); next != entries_.begin() && kept > wanted;) {
      const auto entry = std::prev(next);
      if (!counts(*entry) || entry->value.use_count() > 1) {
        next = entry;
        continue;
      }
      kept -= entry->bytes;
      places_.erase(entry->value.get());
      gone.splice(gone.end(), entries_, entry);
    }
  }
  if (gone.empty()) return false;
  gone.clear();
  if (!from_device) malloc_trim(0);
  return true;
}

}  // namespace voxhub
