#include "server/backend/place_recognition/descriptor_index.h"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

namespace voxhub {
namespace {

// Fewer would tell no place from another.
constexpr size_t kMinShare = 32;

}  // namespace

size_t DescriptorIndex::Bytes() const {
  // A tree's entry, with its share of the nodes and of the room in the leaves.
  constexpr size_t kEntryBytes = 8;
  return descriptor_count_ * (sizeof(Descriptor) + trees_.size() * kEntryBytes);
}

void DescriptorIndex::Put(FrameId frame, const Features& features) {
  Remove(frame);
  if (free_slots_.empty()) {
    free_slots_.push_back(keyframes_.size());
    keyframes_.emplace_back();
  }
  const uint32_t slot = slots_[frame] = free_slots_.back();
  free_slots_.pop_back();
  Keyframe& keyframe =
      keyframes_[slot] = {frame, std::vector<Descriptor>(std::min(features.size(), share_))};
  for (size_t i = 0; i < keyframe.descriptors.size(); ++i)
    keyframe.descriptors[i] = features[i].descriptor;
  Enter(slot);
  while (Bytes() > max_bytes_ && share_ > kMinShare) Thin();
}

void DescriptorIndex::Enter(uint32_t slot) {
  const size_t count = keyframes_[slot].descriptors.size();
  const auto lookup = [this](DescriptorTree::Entry entry) -> const Descriptor& {
    return DescriptorOf(entry);
  };
  for (DescriptorTree& tree : trees_) {
    for (uint32_t i = 0; i < count; ++i) tree.Add(slot << kDescriptorBits | i, lookup);
  }
  descriptor_count_ += count;
}

void DescriptorIndex::Thin() {
  share_ = share_ * 2 / 3;
  trees_ = EmptyTrees();
  descriptor_count_ = 0;
  for (const auto& [frame, slot] : slots_) {
    std::vector<Descriptor>& descriptors = keyframes_[slot].descriptors;
    descriptors.resize(std::min(descriptors.size(), share_));
    descriptors.shrink_to_fit();
    Enter(slot);
  }
}

void DescriptorIndex::Remove(FrameId frame) {
  const auto gone = slots_.extract(frame);
  if (gone.empty()) return;
  const uint32_t slot = free_slots_.emplace_back(gone.mapped());
  const std::vector<Descriptor> descriptors = std::exchange(keyframes_[slot].descriptors, {});
  for (DescriptorTree& tree : trees_) {
    for (uint32_t i = 0; i < descriptors.size(); ++i)
      tree.Remove(slot << kDescriptorBits | i, descriptors[i]);
  }
  descriptor_count_ -= descriptors.size();
}

// Each feature votes for the keyframes that have its like. The more those are, the less it says.
DescriptorIndex::QueryResult DescriptorIndex::Query(const Features& features) const {
  constexpr int kMaxBits = 45;
  constexpr double kMinVotes = 3;
  QueryResult poll;
  std::map<FrameId, double> votes;
  for (const Feature& feature : features) {
    std::set<FrameId> frames;
    for (const DescriptorTree& tree : trees_) {
      for (const DescriptorTree::Entry entry : tree.Near(feature.descriptor)) {
        ++poll.comparisons;
        if (Distance(DescriptorOf(entry), feature.descriptor) <= kMaxBits)
          frames.insert(keyframes_[entry >> kDescriptorBits].frame);
      }
    }
    for (const FrameId frame : frames) votes[frame] += 1 / std::sqrt(frames.size());
  }
  for (const auto& [frame, sum] : votes) {
    if (sum >= kMinVotes) poll.frames.push_back(frame);
  }
  std::ranges::stable_sort(poll.frames, std::greater<>(),
                           [&votes](FrameId frame) { return votes[frame]; });
  return poll;
}

}  // namespace voxhub
