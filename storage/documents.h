#pragma once

#include <compare>
#include <cstdint>

#include "storage/records.h"

namespace voxhub {

// A document is a message of stored.proto under a key. The numbers are stored.
enum class DocumentKind {
  kSite = 1,
  kFloorPlanImage = 2,  // It alone is no message, but a PNG or JPEG file.
  kUndoRecord = 3,      // Its owner is an edit.
  kSavedGrid = 4,       // Its owner is an edit, and its number a submap.
  kStreamLog = 5,       // Its owner is a trajectory.
  // These belong to a frame. The last two are removed with its keyframe.
  kSpareKeyframe = 6,
  kPositionFix = 7,
  kMaskLayers = 8,
};

struct DocumentKey {
  static DocumentKey Of(DocumentKind kind, FrameId frame) {
    return {kind, static_cast<uint64_t>(frame.trajectory), frame.number};
  }
  FrameId frame() const { return {static_cast<TrajectoryId>(owner), number}; }
  auto operator<=>(const DocumentKey&) const = default;

  DocumentKind kind = DocumentKind::kSite;
  uint64_t owner = 0;
  uint64_t number = 0;
};

}  // namespace voxhub
