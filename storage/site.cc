#include "storage/site.h"

#include <cmath>

#include "storage/checksum.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

void PutAnchor(const Anchor& anchor, stored::Anchor& message) {
  for (const auto& [frame, camera_T_anchor] : anchor.ties) {
    stored::Tie& tie = *message.add_ties();
    tie.set_trajectory(static_cast<uint32_t>(frame.trajectory));
    tie.set_frame(frame.number);
    PutPose(camera_T_anchor, *tie.mutable_camera_t_anchor());
  }
  if (anchor.zone) {
    for (const Eigen::Vector2d& corner : anchor.zone->outline)
      PutNumbers(corner, *message.mutable_outline());
    message.set_height_m(anchor.zone->height_m);
    message.set_keep_out(anchor.zone->keep_out);
  }
  if (anchor.survey) {
    PutNumbers(anchor.survey->position, *message.mutable_surveyed_position());
    message.set_survey_sigma_m(anchor.survey->sigma_m);
  }
}

bool TakeAnchor(const stored::Anchor& message, Anchor& anchor) {
  for (const stored::Tie& tie : message.ties()) {
    anchor.ties.push_back({{TrajectoryId{tie.trajectory()}, tie.frame()}});
    if (!TakePose(tie.camera_t_anchor(), anchor.ties.back().camera_T_anchor)) return false;
  }
  if (!message.outline().empty()) {
    Eigen::Matrix2Xd corners(2, message.outline_size() / 2);
    if (!TakeNumbers(message.outline(), corners) || !std::isfinite(message.height_m()))
      return false;
    anchor.zone = {{}, message.height_m(), message.keep_out()};
    for (int i = 0; i < corners.cols(); ++i) anchor.zone->outline.emplace_back(corners.col(i));
  }
  if (message.surveyed_position().empty()) return true;
  anchor.survey = {.sigma_m = message.survey_sigma_m()};
  return TakeNumbers(message.surveyed_position(), anchor.survey->position) &&
         std::isnormal(anchor.survey->sigma_m);
}

}  // namespace

Standing Site::StandingOf(TrajectoryId trajectory) const {
  const auto found = standings.find(trajectory);
  return found == standings.end() ? Standing::kNormal : found->second;
}

std::set<TrajectoryId> Site::StreamsWith(Standing standing) const {
  std::set<TrajectoryId> streams;
  for (const auto& [trajectory, own] : standings) {
    if (own == standing) streams.insert(trajectory);
  }
  return streams;
}

std::set<TrajectoryId> Site::ExcludedStreams() const {
  std::set<TrajectoryId> streams = StreamsWith(Standing::kDropped);
  streams.merge(StreamsWith(Standing::kQuarantined));
  return streams;
}

bool Site::HasTags() const {
  const auto first = anchors.lower_bound(kTagPrefix);
  return first != anchors.end() && first->first.starts_with(kTagPrefix);
}

std::string EncodeSite(const Site& site) {
  stored::Site message;
  message.set_tag(kStoredTag);
  for (const auto& [name, anchor] : site.anchors) {
    message.add_anchors()->set_name(name);
    PutAnchor(anchor, *message.mutable_anchors()->rbegin());
  }
  if (site.floor_plan) {
    PutAnchor(site.floor_plan->anchor, *message.mutable_floor_plan());
    message.set_floor_plan_pixel_m(site.floor_plan->pixel_m);
  }
  for (const auto& [trajectory, standing] : site.standings) {
    stored::StreamStanding& stream = *message.add_standings();
    stream.set_trajectory(static_cast<uint32_t>(trajectory));
    stream.set_standing(static_cast<uint32_t>(standing));
  }
  for (const TrajectoryId id : site.updates) message.add_updates(static_cast<uint32_t>(id));
  for (const HistoryEntry& entry : site.history) {
    stored::HistoryEntry& edit = *message.add_history();
    edit.set_number(entry.number);
    edit.set_what(entry.what);
    edit.set_who(entry.who);
    edit.set_unix_ns(entry.unix_ns);
    edit.set_is_undoable(entry.is_undoable);
    edit.set_is_undone(entry.is_undone);
  }
  return message.SerializeAsString();
}

absl::StatusOr<Site> DecodeSite(absl::string_view bytes) {
  stored::Site message;
  bool is_sound = ParseStored(bytes, message);
  Site site;
  for (const stored::Anchor& anchor : message.anchors())
    is_sound &= TakeAnchor(anchor, site.anchors[anchor.name()]);
  if (message.has_floor_plan()) {
    site.floor_plan = {.pixel_m = message.floor_plan_pixel_m()};
    is_sound &= TakeAnchor(message.floor_plan(), site.floor_plan->anchor) &&
                std::isnormal(site.floor_plan->pixel_m);
  }
  for (const stored::StreamStanding& stream : message.standings()) {
    is_sound &= stream.standing() <= static_cast<uint32_t>(Standing::kDropped);
    site.standings[TrajectoryId{stream.trajectory()}] = static_cast<Standing>(stream.standing());
  }
  for (const uint32_t id : message.updates()) site.updates.insert(TrajectoryId{id});
  for (const stored::HistoryEntry& edit : message.history())
    site.history.push_back({edit.number(), edit.what(), edit.who(), edit.unix_ns(),
                            edit.is_undoable(), edit.is_undone()});
  if (!is_sound) return Damaged("list of anchors and edits");
  return site;
}

}  // namespace voxhub
