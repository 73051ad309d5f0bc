#include "storage/map_store.h"

#include <iterator>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"

namespace voxhub {

void MapChanges::Append(MapChanges later) {
  const auto append = [this, &later](auto list) {
    std::ranges::move(later.*list, std::back_inserter(this->*list));
  };
  append(&MapChanges::trajectories);
  append(&MapChanges::submaps);
  append(&MapChanges::poses);
  append(&MapChanges::keyframes);
  append(&MapChanges::dynamic_mask);
  append(&MapChanges::details);
  append(&MapChanges::features);
  append(&MapChanges::sketches);
  append(&MapChanges::grids);
  append(&MapChanges::removed_sketches);
  append(&MapChanges::removed_keyframes);
  append(&MapChanges::removed_submaps);
  append(&MapChanges::removed_rows);
  for (auto& [id, checkpoint] : later.checkpoints) checkpoints[id] = std::move(checkpoint);
  if (later.refinement_record) refinement_record = std::move(later.refinement_record);
  for (const auto& [id, constraint] : later.constraints) constraints[id] = constraint;
  for (auto& [key, document] : later.documents) documents[key] = std::move(document);
}

absl::StatusOr<PlacedPose> MapStore::ReadPose(FrameId frame) {
  ASSIGN_OR_RETURN(const std::vector<PlacedPose> poses,
                   ReadPoses({frame.trajectory, frame.number - 1}, 1));
  if (!poses.empty() && poses.front().pose.frame == frame) return poses.front();
  return absl::NotFoundError(absl::StrCat("trajectory ", static_cast<uint32_t>(frame.trajectory),
                                          " has no frame ", frame.number));
}

}  // namespace voxhub
