#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <map>

// The stand-in is compiled once for programs with and without AddressSanitizer.
// NOLINTNEXTLINE(bugprone-reserved-identifier, readability-identifier-naming)
extern "C" __attribute__((weak)) void __asan_poison_memory_region(const volatile void*, size_t);

namespace voxhub::gpu::stand_in {

// This is memory that faults unless it is open. No address is given out twice.
class DeviceMemory {
 public:
  // Returns null if the addresses are used up.
  void* Allocate(size_t bytes, int gpu) {
    if (Padded(bytes) > kAddresses - end_) return nullptr;
    char* start = base_ + end_;
    end_ += Padded(bytes);
    blocks_[start] = {bytes, gpu};
    used_bytes_[gpu] += bytes;
    return start;
  }

  // This and Free need the memory open.
  void FillWithGarbage(void* start) {
    const size_t bytes = blocks_.at(static_cast<char*>(start)).bytes;
    std::memset(start, 0xcd, bytes);
    Poison(static_cast<char*>(start) + bytes, Padded(bytes) - bytes);
  }

  void Free(void* start) {
    const Block block = blocks_.extract(static_cast<char*>(start)).mapped();
    used_bytes_[block.gpu] -= block.bytes;
    madvise(start, Padded(block.bytes), MADV_DONTNEED);
    Poison(start, std::min<size_t>(block.bytes, 1 << 20));
  }

  // Returns whether the bytes lie in one allocation of that GPU.
  bool Holds(const void* first, size_t bytes, int gpu) const {
    const auto after = blocks_.upper_bound(static_cast<const char*>(first));
    if (after == blocks_.begin()) return false;
    const auto& [start, block] = *std::prev(after);
    return block.gpu == gpu && static_cast<const char*>(first) + bytes <= start + block.bytes;
  }

  size_t used_bytes(int gpu) { return used_bytes_[gpu]; }
  void SetOpen(bool open) { mprotect(base_, end_, open ? PROT_READ | PROT_WRITE : PROT_NONE); }

 private:
  struct Block {
    size_t bytes = 0;
    int gpu = 0;
  };
  static constexpr size_t kAddresses = size_t{1} << 38;
  static constexpr size_t kAlignment = 1 << 16;  // No page is larger.

  static size_t Padded(size_t bytes) { return (bytes / kAlignment + 2) * kAlignment; }
  static void Poison(void* start, size_t bytes) {
    if (&__asan_poison_memory_region != nullptr) __asan_poison_memory_region(start, bytes);
  }

  char* const base_ = static_cast<char*>(
      mmap(nullptr, kAddresses, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
  size_t end_ = 0;
  std::map<const char*, Block> blocks_;
  std::map<int, size_t> used_bytes_;
};

}  // namespace voxhub::gpu::stand_in
