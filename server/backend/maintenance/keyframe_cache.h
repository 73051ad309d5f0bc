#pragma once

#include <list>
#include <map>
#include <memory>
#include <span>

#include "absl/status/statusor.h"
#include "server/bundle/keyframe_images.h"
#include "server/map/map.h"

namespace voxhub {

// This keeps the small images of the stored keyframes that were used last, within the map's budget.
// The map's writer must have been flushed.
class KeyframeCache {
 public:
  using Images = std::shared_ptr<const KeyframeImages>;

  explicit KeyframeCache(const Map& map);

  // Decodes those that it lacks, on all cores. One that is damaged is null.
  absl::StatusOr<std::vector<Images>> Load(std::span<const PoseRecord> keyframes);

 private:
  absl::StatusOr<Images> Decode(const PoseRecord& keyframe) const;

  const Map& map_;
  const size_t capacity_;
  std::list<std::pair<FrameId, Images>> entries_;  // The one that was used last comes first.
};

}  // namespace voxhub
