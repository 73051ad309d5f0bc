#include "server/backend/maintenance/refinement_record.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

std::string TextOf(const BackendOptions& backend) {
  Options options{.backend = backend};
  options.backend.idle_refinement_s = 0;
  std::string text;
  for (const OptionField& field : FieldsOf(options)) {
    if (absl::StartsWith(field.key, "backend."))
      absl::StrAppend(&text, field.key, ": ", field.Text(), "\n");
  }
  return text;
}

}  // namespace

RefinementRecord RefinementRecord::Read(const Map& map, const BackendOptions& options) {
  RefinementRecord record;
  record.options_ = TextOf(options);
  stored::RefinementRecord message;
  if (!ParseStored(map.store().ReadRefinementRecord().value_or(""), message) ||
      message.options() != record.options_)
    return record;
  for (const stored::RefinedTrajectory& each : message.trajectories())
    record.entries_[TrajectoryId{each.id()}] = {each.last_keyframe(),
                                                TrajectoryId{each.component()}, each.has_bundle()};
  return record;
}

std::string RefinementRecord::Encode() const {
  stored::RefinementRecord message;
  message.set_tag(kStoredTag);
  message.set_options(options_);
  for (const auto& [id, entry] : entries_) {
    stored::RefinedTrajectory& each = *message.add_trajectories();
    each.set_id(static_cast<uint32_t>(id));
    each.set_last_keyframe(entry.last_keyframe);
    each.set_component(static_cast<uint32_t>(entry.component));
    each.set_has_bundle(entry.has_bundle);
  }
  return message.SerializeAsString();
}

std::map<TrajectoryId, RefinementRecord::Entry> RefinementRecord::EntriesOf(const GraphView& view,
                                                                            bool finished_only) {
  const std::map<TrajectoryId, TrajectoryId> components = view.graph.Components();
  const std::shared_ptr<const Site> site = view.map.site();
  std::map<TrajectoryId, Entry> entries;
  for (const auto& [pose, has_features] : view.database.All()) {
    const NodeId node = NodeId::Of(pose.frame);
    // What an update has stored must not move the map.
    if (!view.graph.poses().contains(node) || site->updates.contains(pose.frame.trajectory) ||
        (finished_only && !view.finished.contains(pose.submap)))
      continue;
    Entry& entry = entries[pose.frame.trajectory];
    entry = {pose.frame.number, components.at(pose.frame.trajectory),
             entry.has_bundle || view.graph.HasConstraint(node, ConstraintKind::kBundle)};
  }
  return entries;
}

std::set<TrajectoryId> RefinementRecord::Due(const GraphView& view) const {
  std::set<TrajectoryId> due;
  for (const auto& [id, now] : EntriesOf(view, false)) {
    const auto found = entries_.find(id);
    const Entry before = found == entries_.end() ? Entry() : found->second;
    if (now.last_keyframe > before.last_keyframe || now.component != before.component ||
        (before.has_bundle && !now.has_bundle))
      due.insert(id);
  }
  return due;
}

void RefinementRecord::Cover(const GraphView& view, const std::set<TrajectoryId>& trajectories) {
  for (const auto& [id, entry] : EntriesOf(view, true)) {
    if (trajectories.contains(id)) entries_[id] = entry;
  }
}

}  // namespace voxhub
