#pragma once

#include <cstddef>
#include <deque>
#include <mutex>
#include <utility>
#include <vector>

namespace voxhub {

// This keeps the buffers of a few large images for the next of their size. The allocator would give
// their pages back to the system, and each frame would have its own cleared anew.
template <typename Pixel>
class PixelPool {
 public:
  // Returns an empty vector, which may have room for exactly so many.
  static std::vector<Pixel> Take(size_t count) {
    std::vector<Pixel> taken;
    if (!Suits(count)) return taken;
    PixelPool& pool = Shared();
    const std::lock_guard lock(pool.mutex_);
    for (auto spare = pool.spare_.begin(); spare != pool.spare_.end(); ++spare) {
      if (spare->capacity() != count) continue;
      taken = std::move(*spare);
      pool.spare_.erase(spare);
      pool.count_ -= count;
      break;
    }
    return taken;
  }

  static void Give(std::vector<Pixel>& pixels) {
    if (!Suits(pixels.capacity())) return;
    pixels.clear();
    PixelPool& pool = Shared();
    const std::lock_guard lock(pool.mutex_);
    pool.count_ += pool.spare_.emplace_front(std::move(pixels)).capacity();
    for (; pool.count_ * sizeof(Pixel) > kMaxBytes; pool.spare_.pop_back())
      pool.count_ -= pool.spare_.back().capacity();
  }

 private:
  static constexpr size_t kMinBytes = 64 << 10;
  static constexpr size_t kMaxBytes = 8 << 20;

  static bool Suits(size_t count) {
    return count * sizeof(Pixel) >= kMinBytes && count * sizeof(Pixel) <= kMaxBytes;
  }
  // It is never destroyed, since images may outlive any static.
  static PixelPool& Shared() {
    static auto* const pool = new PixelPool;
    return *pool;
  }

  std::mutex mutex_;
  std::deque<std::vector<Pixel>> spare_;  // The newest is first.
  size_t count_ = 0;
};

}  // namespace voxhub
