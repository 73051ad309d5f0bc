#pragma once

#include <cstdint>
#include <set>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/map_store.h"

namespace voxhub {

// This is who has masked a part of a keyframe: another stream, an edit, or by default its own
// robot.
struct MaskCause {
  bool operator==(const MaskCause&) const = default;

  TrajectoryId trajectory{};
  uint64_t edit = 0;
};

// A keyframe's dynamic mask is the union of these layers. They are kept apart so that the layer of
// a stream that is dropped, or of an edit that is undone, can be taken out again.
class MaskLayers {
 public:
  static MaskLayers Read(MapStore& store, const KeyframeRecord& keyframe);
  // Returns the keyframes that have a layer of the cause.
  static absl::StatusOr<std::vector<FrameId>> Find(MapStore& store, MaskCause cause);

  void Add(MaskCause cause, size_t camera, const Image<uint8_t>& mask);
  void Remove(MaskCause cause);

  // Both leave the layers of the `excluded` streams out of the union.
  void ApplyTo(KeyframeRecord& keyframe, const std::set<TrajectoryId>& excluded) const;
  void Store(const std::set<TrajectoryId>& excluded, MapChanges& changes) const;

 private:
  struct Layer {
    MaskCause cause;
    size_t camera = 0;
    Image<uint8_t> mask;
  };

  EncodedImage Union(size_t camera, const std::set<TrajectoryId>& excluded) const;

  FrameId frame_;
  std::vector<size_t> cameras_;
  std::vector<Layer> layers_;
};

}  // namespace voxhub
