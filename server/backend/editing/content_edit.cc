#include "server/backend/editing/content_edit.h"

#include <algorithm>

#include "server/backend/loop_closure/loop_candidates.h"
#include "server/map/floaters.h"
#include "storage/checksum.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

std::string ChecksumOf(const std::string& bytes) { return AddChecksum(bytes).substr(bytes.size()); }

DocumentKey KeyOfSavedGrid(uint64_t edit, SubmapId submap) {
  return {DocumentKind::kSavedGrid, edit, static_cast<uint64_t>(submap)};
}

}  // namespace

ContentEdit::ContentEdit(const EditContext& context, std::set<TrajectoryId> excluded)
    : context_(context), map_(context.view.map), excluded_(std::move(excluded)) {
  for (const PoseRecord& keyframe : context.stored.keyframes) keyframes_[keyframe.frame] = keyframe;
}

absl::Status ContentEdit::ReviseMasks(MaskCause cause, bool remove, Remake remake) {
  ASSIGN_OR_RETURN(const std::vector<FrameId> frames, MaskLayers::Find(map_.store(), cause));
  for (const FrameId frame : frames) {
    const absl::StatusOr<KeyframeRecord> images = map_.store().ReadKeyframe(frame);
    if (!keyframes_.contains(frame) || absl::IsDataLoss(images.status())) continue;
    RETURN_IF_ERROR(images.status());
    MaskLayers masks = MaskLayers::Read(map_.store(), *images);
    if (remove) masks.Remove(cause);
    RETURN_IF_ERROR(SetMasks(keyframes_.at(frame), masks, remake));
  }
  return absl::OkStatus();
}

absl::Status ContentEdit::SetMasks(const PoseRecord& keyframe, const MaskLayers& masks,
                                   Remake remake) {
  masks.Store(excluded_, edit_.update.changes);
  masks_[keyframe.frame] = masks;
  return NoteChanged(keyframe, remake);
}

absl::Status ContentEdit::AddKeyframe(const PoseRecord& keyframe, KeyframeRecord images) {
  keyframes_[keyframe.frame] = keyframe;
  edit_.new_keyframes.push_back(keyframe);
  edit_.update.changes.keyframes.push_back(std::move(images));
  return NoteChanged(keyframe, Remake::kAdd);
}

absl::StatusOr<KeyframeRecord> ContentEdit::ImagesOf(FrameId keyframe) const {
  const std::vector<KeyframeRecord>& added = edit_.update.changes.keyframes;
  const auto found = std::ranges::find(added, keyframe, &KeyframeRecord::frame);
  if (found != added.end()) return *found;
  ASSIGN_OR_RETURN(KeyframeRecord images, map_.store().ReadKeyframe(keyframe));
  if (masks_.contains(keyframe)) masks_.at(keyframe).ApplyTo(images, excluded_);
  return images;
}

absl::Status ContentEdit::NoteChanged(const PoseRecord& keyframe, Remake remake) {
  changed_.insert(keyframe.frame);
  remakes_[keyframe.submap] = std::max(remakes_[keyframe.submap], remake);
  ASSIGN_OR_RETURN(const KeyframeRecord images, ImagesOf(keyframe.frame));
  ASSIGN_OR_RETURN(edit_.features[keyframe.frame],
                   LoadAndDescribe(context_.loader, images, keyframe.motion,
                                   map_.SensorsOf(keyframe.frame.trajectory)));
  return absl::OkStatus();
}

absl::Status ContentEdit::AddGrids(GridRecord record) {
  ASSIGN_OR_RETURN(edit_.update.new_grids.emplace_back(),
                   FinishedSubmap::Of(map_.store(), map_.resources(), std::move(record)));
  return absl::OkStatus();
}

// They are encoded at once, since an edit may concern more submaps than memory holds.
absl::Status ContentEdit::ReplaceGrids(SubmapId submap, const Submap& grids) {
  GridRecord record = EncodeSubmap(context_.loader.device(), submap, grids, map_.voxel_size_m());
  if (context_.number != 0) {
    stored::SavedGrid saved;
    saved.set_tag(kStoredTag);
    for (int part = 0; part < kGridPartCount; ++part)
      saved.add_parts(map_.store().ReadGrid(submap, static_cast<GridPart>(part)).value_or(""));
    saved.set_successor(ChecksumOf(record.parts[kVoxelsPart]));
    edit_.update.changes.documents[KeyOfSavedGrid(context_.number, submap)] =
        saved.SerializeAsString();
  }
  return AddGrids(std::move(record));
}

absl::StatusOr<bool> ContentEdit::RestoreSaved(SubmapId submap) {
  MapStore& store = map_.store();
  stored::SavedGrid saved;
  if (!ParseStored(store.ReadDocument(KeyOfSavedGrid(context_.undone, submap)).value_or(""),
                   saved) ||
      saved.parts_size() != kGridPartCount ||
      saved.successor() != ChecksumOf(store.ReadGrid(submap, kVoxelsPart).value_or("")))
    return false;
  GridRecord record{submap};
  std::ranges::copy(saved.parts(), record.parts.begin());
  RETURN_IF_ERROR(AddGrids(std::move(record)));
  return true;
}

absl::Status ContentEdit::RemakeGrids(SubmapId submap, Remake remake) {
  KeyframeLoader& loader = context_.loader;
  Submap grids;
  if (remake == Remake::kAdd) {
    ASSIGN_OR_RETURN(const PlacedSubmap old, map_.LoadSubmap(loader.device(), submap));
    grids.CatchUp(loader.device(), *old.grids);
  }
  for (const auto& [frame, pose] : keyframes_) {
    if (pose.submap != submap || excluded_.contains(frame.trajectory) ||
        (remake == Remake::kAdd && !changed_.contains(frame)))
      continue;
    const absl::StatusOr<KeyframeRecord> images = ImagesOf(frame);
    if (absl::IsDataLoss(images.status())) continue;
    RETURN_IF_ERROR(images.status());
    RETURN_IF_ERROR(loader.Load(*images, pose.motion, map_.SensorsOf(frame.trajectory)).status());
    loader.Integrate(pose.submap_T_camera, grids);
  }
  gpu::TsdfDecay decay;
  if (remake == Remake::kRebuild && !grids.levels.empty())
    RemoveFloaters(loader.device(), decay, grids);
  return ReplaceGrids(submap, grids);
}

absl::StatusOr<MapEdit> ContentEdit::Finish() && {
  ASSIGN_OR_RETURN(const auto saved, map_.store().ListDocuments(DocumentKind::kSavedGrid));
  for (const DocumentKey& key : saved) {
    if (key.owner == context_.undone) remakes_.try_emplace(static_cast<SubmapId>(key.number));
  }
  for (const auto& [submap, remake] : remakes_) {
    if (!context_.view.finished.contains(submap)) continue;
    ASSIGN_OR_RETURN(const bool is_restored, RestoreSaved(submap));
    if (!is_restored && remake != Remake::kNone) RETURN_IF_ERROR(RemakeGrids(submap, remake));
  }
  return std::move(edit_);
}

}  // namespace voxhub
