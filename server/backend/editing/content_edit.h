#pragma once

#include <map>
#include <set>

#include "server/backend/editing/planned_edit.h"
#include "server/backend/maintenance/mask_layers.h"

namespace voxhub {

// This gathers what an edit does to keyframes, and makes the grids that follow from it.
class ContentEdit {
 public:
  enum class Remake {
    kNone,
    kAdd,      // The keyframes that have changed are integrated into the grids as they are.
    kRebuild,  // Anything that is to go needs this.
  };

  // These streams are out of the map once the edit is made.
  ContentEdit(const EditContext& context, std::set<TrajectoryId> excluded);

  // Lets the layers of a cause count or not, as `excluded` says, or else removes them.
  absl::Status ReviseMasks(MaskCause cause, bool remove, Remake remake);
  absl::Status SetMasks(const PoseRecord& keyframe, const MaskLayers& masks, Remake remake);
  absl::Status AddKeyframe(const PoseRecord& keyframe, KeyframeRecord images);
  void Rebuild(SubmapId submap) { remakes_[submap] = Remake::kRebuild; }
  absl::Status ReplaceGrids(SubmapId submap, const Submap& grids);

  MapEdit& edit() { return edit_; }
  absl::StatusOr<MapEdit> Finish() &&;

 private:
  absl::StatusOr<KeyframeRecord> ImagesOf(FrameId keyframe) const;
  absl::Status NoteChanged(const PoseRecord& keyframe, Remake remake);
  absl::Status AddGrids(GridRecord record);
  // Returns whether the edit that is undone has saved the submap, which has not changed since.
  absl::StatusOr<bool> RestoreSaved(SubmapId submap);
  absl::Status RemakeGrids(SubmapId submap, Remake remake);

  const EditContext& context_;
  const Map& map_;
  const std::set<TrajectoryId> excluded_;
  std::map<FrameId, PoseRecord> keyframes_;  // It has all that the map has.
  std::map<FrameId, MaskLayers> masks_;
  std::set<FrameId> changed_;
  std::map<SubmapId, Remake> remakes_;
  MapEdit edit_;
};

}  // namespace voxhub
