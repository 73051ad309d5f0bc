#include "server/backend/editing/undo_record.h"

#include "proto/status/macros.h"
#include "storage/checksum.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

using StoredConstraints = google::protobuf::RepeatedPtrField<stored::Constraint>;

void PutConstraints(const std::vector<ConstraintRecord>& constraints, StoredConstraints& messages) {
  for (const ConstraintRecord& constraint : constraints) {
    stored::Constraint& message = *messages.Add();
    message.add_key(static_cast<uint64_t>(constraint.id.kind));
    for (const NodeId node : {constraint.id.from, constraint.id.to}) {
      message.add_key(static_cast<uint64_t>(node.kind));
      message.add_key(node.owner);
      message.add_key(node.frame_number);
    }
    message.set_status(static_cast<uint32_t>(constraint.status));
    PutPose(constraint.from_T_to, *message.mutable_from_t_to());
    PutNumbers(constraint.information, *message.mutable_information());
  }
}

bool TakeConstraints(const StoredConstraints& messages,
                     std::vector<ConstraintRecord>& constraints) {
  for (const stored::Constraint& message : messages) {
    if (message.key_size() != 7 ||
        message.status() > static_cast<uint32_t>(ConstraintStatus::kVetoed))
      return false;
    const auto node_at = [&message](int i) {
      return NodeId{static_cast<NodeId::Kind>(message.key(i)),
                    static_cast<uint32_t>(message.key(i + 1)), message.key(i + 2)};
    };
    ConstraintRecord& constraint = constraints.emplace_back();
    constraint.id = {static_cast<ConstraintKind>(message.key(0)), node_at(1), node_at(4)};
    constraint.status = static_cast<ConstraintStatus>(message.status());
    if (!TakePose(message.from_t_to(), constraint.from_T_to) ||
        !TakeNumbers(message.information(), constraint.information))
      return false;
  }
  return true;
}

}  // namespace

absl::StatusOr<UndoRecord> UndoRecord::Read(MapStore& store, uint64_t edit) {
  ASSIGN_OR_RETURN(const std::string bytes, store.ReadDocument({DocumentKind::kUndoRecord, edit}));
  stored::UndoRecord message;
  bool is_sound = ParseStored(bytes, message) &&
                  message.standing() <= static_cast<uint32_t>(Standing::kDropped);
  UndoRecord record{static_cast<Kind>(message.kind()), TrajectoryId{message.trajectory()},
                    static_cast<Standing>(message.standing())};
  is_sound = is_sound && TakePose(message.old_t_new(), record.old_T_new) &&
             TakeConstraints(message.added(), record.added) &&
             TakeConstraints(message.replaced(), record.replaced);
  for (const stored::Tie& origin : message.origins())
    is_sound &=
        TakePose(origin.camera_t_anchor(), record.origins[TrajectoryId{origin.trajectory()}]);
  if (!is_sound) return Damaged("record of an edit");
  ASSIGN_OR_RETURN(const Site surveyed, DecodeSite(message.surveys()));
  for (const auto& [name, anchor] : surveyed.anchors) {
    if (anchor.survey) record.surveys[name] = *anchor.survey;
  }
  return record;
}

void UndoRecord::Store(uint64_t edit, MapChanges& changes) const {
  stored::UndoRecord message;
  message.set_tag(kStoredTag);
  message.set_kind(static_cast<uint32_t>(kind));
  message.set_trajectory(static_cast<uint32_t>(trajectory));
  message.set_standing(static_cast<uint32_t>(standing));
  PutPose(old_T_new, *message.mutable_old_t_new());
  PutConstraints(added, *message.mutable_added());
  PutConstraints(replaced, *message.mutable_replaced());
  for (const auto& [component, map_T_origin] : origins) {
    stored::Tie& origin = *message.add_origins();
    origin.set_trajectory(static_cast<uint32_t>(component));
    PutPose(map_T_origin, *origin.mutable_camera_t_anchor());
  }
  Site surveyed;
  for (const auto& [name, survey] : surveys) surveyed.anchors[name].survey = survey;
  message.set_surveys(EncodeSite(surveyed));
  changes.documents[{DocumentKind::kUndoRecord, edit}] = message.SerializeAsString();
}

}  // namespace voxhub
