#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>

namespace voxhub {

// This counts the frames of one sliding window.
using FrameIndex = int64_t;

// A key names a variable. Checkpoints store variables by name, so a released name must stay.
class Key {
 public:
  static constexpr size_t kMaxNameLength = 23;

  // This makes the key of a variable that outlasts frames, such as a bias.
  constexpr explicit Key(std::string_view name) : Key(name, kNoFrame) {}
  // This makes the key of a variable that belongs to one frame, such as a pose.
  constexpr Key(std::string_view name, FrameIndex frame) : frame_(frame) {
    std::ranges::copy(name.substr(0, kMaxNameLength), name_.begin());
  }

  bool operator==(const Key&) const = default;

  std::string_view name() const { return name_.data(); }
  bool has_frame() const { return frame_ != kNoFrame; }
  FrameIndex frame() const { return frame_; }

 private:
  static constexpr FrameIndex kNoFrame = -1;

  FrameIndex frame_;
  std::array<char, kMaxNameLength + 1> name_{};
};

}  // namespace voxhub
