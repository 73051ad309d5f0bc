// Bytes sorted by what they mean, so that each kind gets an entropy code of its own.
#pragma once

#include <cstdint>
#include <cstring>
#include <span>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace voxhub {

class BytePlane {
 public:
  // Keeps the lowest eight bits.
  void Put(int value) { bytes_.push_back(static_cast<char>(value)); }
  template <typename T>
  void PutWhole(const T& value) {
    bytes_.append(reinterpret_cast<const char*>(&value), sizeof(T));
  }

  // Past the end these give zero, and the plane is then not `spent`.
  uint8_t Take() { return taken_++ < bytes_.size() ? bytes_[taken_ - 1] : 0; }
  template <typename T>
  T TakeWhole() {
    T value{};
    taken_ += sizeof(T);
    if (taken_ <= bytes_.size()) std::memcpy(&value, &bytes_[taken_ - sizeof(T)], sizeof(T));
    return value;
  }

  bool has_more() const { return taken_ < bytes_.size(); }
  bool spent() const { return taken_ == bytes_.size(); }
  std::string& bytes() { return bytes_; }

 private:
  std::string bytes_;
  size_t taken_ = 0;
};

// One zstd frame for each plane.
std::string PackPlanes(std::span<BytePlane> planes);
// Returns whether `bytes` are just that many frames.
bool UnpackPlanes(absl::string_view bytes, std::span<BytePlane> planes);

}  // namespace voxhub
