// Typed arrays, lists and images in device memory.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "gpu/device.h"

namespace voxhub::gpu {

// What all Buffers of the process hold, on any device.
size_t BufferBytes();
Allocation AllocateBuffer(Device& device, size_t bytes);

template <typename T>
class Buffer {
 public:
  Buffer() = default;
  Buffer(Device& device, size_t capacity) { Reserve(device, capacity); }
  Buffer(Buffer&&) noexcept = default;
  Buffer& operator=(Buffer&&) noexcept = default;

  DevicePtr<T> data() const { return memory_.start.template As<T>(); }

  // Keeps the content, and adds zeros. Growth doubles, so steady work allocates nothing.
  void Reserve(Device& device, size_t capacity) {
    if (capacity <= capacity_) return;
    capacity = std::max(capacity, 2 * capacity_);
    Allocation larger = AllocateBuffer(device, capacity * sizeof(T));
    if (capacity_ > 0) device.Copy(larger.start, memory_.start, capacity_ * sizeof(T));
    memory_ = std::move(larger);
    capacity_ = capacity;
  }

  void Write(Device& device, std::span<const T> values, size_t first = 0) {
    if (values.empty()) return;
    Reserve(device, first + values.size());
    device.Upload(data() + first, values.data(), {values.size_bytes()});
  }

  std::vector<T> Read(Device& device, size_t count, size_t first = 0) const {
    std::vector<T> values(count);
    if (count > 0) device.Download(TransferTo(values, first));
    return values;
  }
  Transfer TransferTo(std::span<T> values, size_t first = 0) const {
    return {values.data(), data() + first, {values.size_bytes()}};
  }

 private:
  Allocation memory_;
  size_t capacity_ = 0;
};

// This is a list that a kernel fills.
template <typename T>
class DeviceList {
 public:
  // Empties the list, for a kernel that adds at most `capacity` items.
  ListRef<T> Reset(Device& device, size_t capacity) {
    items_.Reserve(device, capacity);
    count_.Reserve(device, 1);
    device.Zero(count_.data(), sizeof(int32_t));
    capacity_ = capacity;
    return {items_.data(), count_.data()};
  }

  // Returns the items of each list. The first items come with the counts, so it takes a second wait
  // only for a list that is much longer than it was the last time.
  static std::vector<std::vector<T>> Read(Device& device, std::span<DeviceList> lists) {
    constexpr size_t kLeastGuess = 4096;
    std::vector<std::vector<T>> items(lists.size());
    std::vector<Transfer> transfers;
    for (size_t i = 0; i < lists.size(); ++i) {
      DeviceList& list = lists[i];
      items[i].resize(std::min(list.capacity_, kLeastGuess + size_t{2} * list.last_count_));
      transfers.push_back(list.items_.TransferTo(items[i]));
      transfers.push_back(list.count_.TransferTo({&list.last_count_, 1}));
    }
    device.DownloadAll(transfers);
    transfers.clear();
    for (size_t i = 0; i < lists.size(); ++i) {
      const size_t guess = items[i].size();
      items[i].resize(lists[i].last_count_);
      if (items[i].size() > guess)
        transfers.push_back(lists[i].items_.TransferTo(std::span(items[i]).subspan(guess), guess));
    }
    if (!transfers.empty()) device.DownloadAll(transfers);
    return items;
  }

 private:
  size_t capacity_ = 0;
  int32_t last_count_ = 0;
  Buffer<T> items_;
  Buffer<int32_t> count_;
};

template <typename T>
Rows RowsOf(const ImageRef<T>& image) {
  return {sizeof(T) * image.width, static_cast<size_t>(image.height), sizeof(T) * image.stride};
}

template <typename T>
class DeviceImage {
 public:
  DeviceImage() = default;
  DeviceImage(Device& device, int width, int height) {
    constexpr int kAlignment = 16;
    const int stride = (width / kAlignment + 1) * kAlignment;
    // A row and a pixel before; after, a row and what the last vector of a halving may read.
    const int before = stride + kAlignment;
    buffer_.Reserve(device, before + static_cast<size_t>(height + 2) * stride + kAlignment);
    ref_ = {buffer_.data() + before, width, height, stride};
  }

  const ImageRef<T>& ref() const { return ref_; }

  void Zero(Device& device) { device.Zero(ref_.pixels, sizeof(T) * ref_.stride * ref_.height); }

  // `Pixel` is any type with the bytes of a T.
  template <typename Pixel>
  void Upload(Device& device, const Pixel* pixels) {
    static_assert(sizeof(Pixel) == sizeof(T));
    device.Upload(ref_.pixels, pixels, RowsOf(ref_));
  }
  // The same for pixels that outlast the kernels' launches, but with no copy where none is needed.
  template <typename Pixel>
  BareImageRef<T> Lend(Device& device, const Pixel* pixels) {
    if (device.ReadsHostMemory()) {
      const DevicePtr first(reinterpret_cast<const T*>(pixels));
      return {{first, ref_.width, ref_.height, ref_.width}};
    }
    Upload(device, pixels);
    return AsBare(ref_);
  }
  template <typename Pixel>
  void Download(Device& device, Pixel* pixels) const {
    static_assert(sizeof(Pixel) == sizeof(T));
    device.Download({pixels, ref_.pixels, RowsOf(ref_)});
  }

 private:
  Buffer<T> buffer_;
  ImageRef<T> ref_;
};

}  // namespace voxhub::gpu
