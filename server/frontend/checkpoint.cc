#include "server/frontend/checkpoint.h"

#include "storage/checksum.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

void SaveTracker(const Tracker::State& tracker, stored::Checkpoint& message) {
  message.set_stamp_ns(tracker.stamp_ns);
  for (const auto& [key, value, offset] : tracker.values.entries()) {
    stored::Variable& variable = *message.add_variables();
    variable.set_name(std::string(key.name()));
    variable.set_per_frame(key.has_frame());
    if (const auto* pose = std::get_if<Eigen::Isometry3d>(&value)) {
      PutPose(*pose, *variable.mutable_pose());
    } else {
      PutNumbers(std::get<Eigen::VectorXd>(value), *variable.mutable_vector());
    }
  }
  for (const auto& [name, numbers] : tracker.models) {
    stored::ModelState& model = *message.add_models();
    model.set_name(name);
    model.mutable_numbers()->Add(numbers.begin(), numbers.end());
  }
  PutPose(tracker.start_T_local, *message.mutable_start_t_local());
  PutPose(tracker.local_T_smooth, *message.mutable_local_t_smooth());
  PutNumbers(tracker.velocity, *message.mutable_velocity());
  message.set_tilt_sigma_rad(tracker.tilt_sigma_rad);
}

bool TakeVariable(const stored::Variable& variable, Values& values) {
  const Key key = variable.per_frame() ? Key(variable.name(), 0) : Key(variable.name());
  if (key.name() != variable.name() || values.contains(key)) return false;
  if (variable.pose().empty()) {
    Eigen::VectorXd vector(variable.vector_size());
    if (!TakeNumbers(variable.vector(), vector)) return false;
    values.Set(key, vector);
    return true;
  }
  Eigen::Isometry3d pose;
  if (!TakePose(variable.pose(), pose)) return false;
  values.Set(key, pose);
  return true;
}

bool TakeTracker(const stored::Checkpoint& message, Tracker::State& tracker) {
  tracker.stamp_ns = message.stamp_ns();
  tracker.tilt_sigma_rad = message.tilt_sigma_rad();
  for (const stored::ModelState& model : message.models())
    tracker.models[model.name()].assign(model.numbers().begin(), model.numbers().end());
  const auto take = [&tracker](const auto& each) { return TakeVariable(each, tracker.values); };
  const auto has_pose = [&values = tracker.values](const Key& key) {
    return values.contains(key) && std::holds_alternative<Eigen::Isometry3d>(values.at(key).value);
  };
  return std::ranges::all_of(message.variables(), take) && has_pose(kMapFromLocal) &&
         has_pose(BodyPose(0)) && TakePose(message.start_t_local(), tracker.start_T_local) &&
         TakePose(message.local_t_smooth(), tracker.local_T_smooth) &&
         TakeNumbers(message.velocity(), tracker.velocity) && std::isfinite(tracker.tilt_sigma_rad);
}

}  // namespace

std::string EncodeCheckpoint(const Checkpoint& checkpoint) {
  stored::Checkpoint message;
  message.set_tag(kStoredTag);
  message.set_frame_number(checkpoint.frame_number);
  PutNumbers(checkpoint.covariance, *message.mutable_covariance());
  SaveTracker(checkpoint.front_end.tracker, message);
  for (const ColorRegistration::State& state : checkpoint.front_end.registrations) {
    stored::ColorRegistration& camera = *message.add_registrations();
    camera.set_frames(state.frames);
    camera.set_chosen(state.chosen);
    camera.set_voters(state.voters);
    camera.set_scale(state.scale);
    camera.set_shift_x_px(state.shift_x_px);
    camera.set_shift_y_px(state.shift_y_px);
  }
  PutNumbers(checkpoint.constraints.since_last, *message.mutable_drift_covariance());
  message.set_floor_height_m(checkpoint.constraints.floor_height_m);
  message.set_was_lost(checkpoint.constraints.broken);
  return message.SerializeAsString();
}

absl::StatusOr<Checkpoint> DecodeCheckpoint(absl::string_view bytes) {
  stored::Checkpoint message;
  if (!ParseStored(bytes, message)) return Damaged("checkpoint");
  Checkpoint checkpoint{
      .frame_number = message.frame_number(),
      .constraints = {.floor_height_m = message.floor_height_m(), .broken = message.was_lost()}};
  bool sound = checkpoint.frame_number > 0 && std::isfinite(message.floor_height_m()) &&
               TakeNumbers(message.covariance(), checkpoint.covariance) &&
               TakeNumbers(message.drift_covariance(), checkpoint.constraints.since_last) &&
               TakeTracker(message, checkpoint.front_end.tracker);
  for (const stored::ColorRegistration& c : message.registrations()) {
    checkpoint.front_end.registrations.push_back(
        {c.frames(), c.chosen(), c.voters(), c.scale(), c.shift_x_px(), c.shift_y_px()});
    sound = sound && std::isfinite(c.voters() + c.scale() + c.shift_x_px() + c.shift_y_px());
  }
  if (!sound) return Damaged("checkpoint");
  return checkpoint;
}

}  // namespace voxhub
