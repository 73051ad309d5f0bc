#include "client/spooler.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/wire.h"

namespace voxhub::client {

Spooler::Spooler(const Connection& connection, std::unique_ptr<Spool> spool, bool keeps_frames,
                 Outbox& outbox, Answerer& answerer)
    : spool_(std::move(spool)),
      keeps_frames_(keeps_frames),
      outbox_(outbox),
      answerer_(answerer),
      max_frame_number_(spool_->restored().max_frame_number()),
      sender_(connection, *spool_, outbox,
              [&answerer](const std::string& warning) { answerer.Warn(warning); }) {
  const v1::SpoolState& state = spool_->restored();
  const auto map_T_odom = voxhub::FromProto(state.map_t_odom());
  const auto odom_T_base = voxhub::FromProto(state.odom_t_base());
  if (state.has_map_t_odom() && map_T_odom.ok() && odom_T_base.ok())
    answerer.reckoner().Restore({*map_T_odom, *odom_T_base, state.component()});
}

Spooler::~Spooler() {
  const absl::MutexLock lock(&mutex_);
  SaveState().IgnoreError();  // The robot was warned if saving fails.
}

absl::Status Spooler::SaveState() {
  v1::SpoolState state;
  state.set_max_frame_number(max_frame_number_);
  if (const std::optional<OdometryFix> fix = answerer_.reckoner().Fix()) {
    *state.mutable_map_t_odom() = voxhub::ToProto(fix->map_T_odom);
    *state.mutable_odom_t_base() = voxhub::ToProto(fix->odom_T_base);
    state.set_component(fix->component);
  }
  return spool_->Save(state);
}

std::vector<uint64_t> Spooler::OnFrame(uint64_t number, int64_t stamp_ns, bool stalled) {
  constexpr uint64_t kFramesPerSave = 15;
  // A power cut may lose the last saves, and no number may be used twice.
  constexpr uint64_t kReservedNumbers = 10'000;
  // A robot catches up on a shorter outage in order, and keeps to one trajectory.
  constexpr double kLongOutageNs = 3e9;
  absl::Status status;
  Outbox::Evicted evicted;
  mutex_.Lock();
  if (saved_number_ == 0 || number >= saved_number_ + kFramesPerSave) {
    saved_number_ = number;
    max_frame_number_ = number + kReservedNumbers;
    status = SaveState();
  }
  stalled_since_ns_ = stalled ? std::optional(stalled_since_ns_.value_or(stamp_ns)) : std::nullopt;
  if (keeps_frames_ && stalled &&
      static_cast<double>(stamp_ns) - static_cast<double>(*stalled_since_ns_) > kLongOutageNs) {
    evicted = outbox_.Evict();
    status.Update(spool_->Append(evicted.messages));
  }
  const bool warns = !status.ok() && !std::exchange(has_warned_, true);
  mutex_.Unlock();
  if (warns) answerer_.Warn(absl::StrCat(status.message(), "; the robot goes on without that"));
  return std::move(evicted.unsent);
}

}  // namespace voxhub::client
