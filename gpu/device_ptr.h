#pragma once

#include <cstddef>
#include <type_traits>

#include "gpu/vector_math.h"

namespace voxhub::gpu {

// Defined in gpu/kernels/access.h, which only kernels and devices may include. Anywhere else, code
// that reads device memory does not compile.
struct KernelAccess;

// An address in a device's memory.
template <typename T>
class DevicePtr {
 public:
  DevicePtr() = default;
  VOXHUB_PORTABLE explicit DevicePtr(T* address) : address_(address) {}

  // Converts as plain pointers do: to const, and to void.
  template <typename U, typename = std::enable_if_t<std::is_convertible_v<U*, T*>>>
  VOXHUB_PORTABLE DevicePtr(DevicePtr<U> other)  // NOLINT(google-explicit-constructor)
      : address_(other.address_) {}

  template <typename U>
  DevicePtr<U> As() const {
    return DevicePtr<U>(static_cast<U*>(address_));
  }

  VOXHUB_PORTABLE explicit operator bool() const { return address_ != nullptr; }

  VOXHUB_PORTABLE DevicePtr operator+(std::ptrdiff_t count) const {
    return DevicePtr(address_ + count);
  }

  template <typename Access = KernelAccess>
  VOXHUB_PORTABLE auto& operator[](std::ptrdiff_t index) const {
    return Access::Raw(*this)[index];
  }

 private:
  template <typename U>
  friend class DevicePtr;
  friend struct KernelAccess;

  T* address_ = nullptr;
};

// An image in a device's memory. Zeros surround it and pad its rows to a multiple of 16 pixels,
// and zero always means "nothing here", so kernels need no special case at the border.
template <typename T>
struct ImageRef {
  template <typename Access = KernelAccess>
  VOXHUB_PORTABLE T& operator()(int x, int y) const {
    return Access::Raw(pixels)[y * stride + x];
  }
  VOXHUB_PORTABLE int size() const { return width * height; }

  DevicePtr<T> pixels;
  int width = 0;
  int height = 0;
  int stride = 0;
};

// The same with nothing around it, so that it can be the host's own.
template <typename T>
struct BareImageRef : ImageRef<const T> {};

template <typename T>
BareImageRef<T> AsBare(const ImageRef<T>& image) {
  return {{image.pixels, image.width, image.height, image.stride}};
}

}  // namespace voxhub::gpu
