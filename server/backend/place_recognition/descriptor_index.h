#pragma once

#include <array>
#include <map>
#include <vector>
#include "server/features/descriptor_tree.h"
#include "server/features/features.h"

namespace voxhub {

// Finds keyframes by their descriptors. When it outgrows its memory, it keeps fewer of each
// keyframe's: the first, which are spread over the image.
class DescriptorIndex {
 public:
  explicit DescriptorIndex(size_t max_bytes) : max_bytes_(max_bytes) {}

  // Replaces what it has of that frame.
  void Put(FrameId frame, const Features& features);
  void Remove(FrameId frame);

  struct QueryResult {
    // Those that have enough votes, the most first.
    std::vector<FrameId> frames;
    size_t comparisons = 0;
  };
  QueryResult Query(const Features& features) const;

  size_t Bytes() const;

 private:
  // An entry of a tree is the place of a keyframe, and below it that of its descriptor.
  static constexpr int kDescriptorBits = 9;
  static constexpr size_t kMaxShare = 1 << kDescriptorBits;
  using Trees = std::array<DescriptorTree, 4>;
  static Trees EmptyTrees() {
    return {DescriptorTree(0), DescriptorTree(1), DescriptorTree(2), DescriptorTree(3)};
  }

  struct Keyframe {
    FrameId frame;
    std::vector<Descriptor> descriptors;
  };

  const Descriptor& DescriptorOf(DescriptorTree::Entry entry) const {
    return keyframes_[entry >> kDescriptorBits].descriptors[entry % kMaxShare];
  }
  void Enter(uint32_t slot);
  void Thin();

  const size_t max_bytes_;
  size_t share_ = kMaxShare;  // The most descriptors of one keyframe.
  size_t descriptor_count_ = 0;
  std::vector<Keyframe> keyframes_;
  std::vector<uint32_t> free_slots_;
  std::map<FrameId, uint32_t> slots_;
  Trees trees_ = EmptyTrees();
};

}  // namespace voxhub
