#include "client/backlog_sender.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/part_cutter.h"
#include "proto/status/macros.h"

namespace voxhub::client {

BacklogSender::BacklogSender(const Connection& connection, Spool& spool, Outbox& outbox,
                             std::function<void(const std::string&)> warn)
    : spool_(spool),
      outbox_(outbox),
      warn_(std::move(warn)),
      uplink_(connection, kEndlessPatience),
      thread_([this] { Run(); }) {}

BacklogSender::~BacklogSender() {
  uplink_.Cancel();
  Finish({}).IgnoreError();
}

void BacklogSender::Wake() {
  spool_.CloseSegment();
  if (spool_.bytes() == 0) return;
  const absl::MutexLock lock(&mutex_);
  is_due_ = true;
}

absl::Status BacklogSender::Finish(std::chrono::milliseconds patience) {
  uplink_.SetPatience(patience);
  spool_.CloseSegment();
  mutex_.Lock();
  const bool is_first = !std::exchange(finishing_, true);
  mutex_.Unlock();
  if (is_first) thread_.join();
  return status_;
}

void BacklogSender::Run() {
  const auto has_news = [this] { return is_due_ || finishing_; };
  for (bool is_last = false; !is_last;) {
    mutex_.LockWhen(absl::Condition(&has_news));
    is_due_ = false;
    is_last = finishing_;
    mutex_.Unlock();
    while (const std::optional<Spool::Segment> segment = spool_.OldestSegment()) {
      status_ = Send(*segment);
      if (absl::IsCancelled(status_) || absl::IsUnavailable(status_)) return;
      // A full disk or a wrong token can be mended, but what the server refuses stays so.
      const bool is_done =
          status_.ok() || absl::IsInvalidArgument(status_) || absl::IsDataLoss(status_);
      if (!status_.ok()) {
        warn_(absl::StrCat(
            "the backlog in ", segment->folder.string(),
            is_done ? " is dropped: " : " stays for the next run: ", status_.message()));
      }
      if (!is_done) return;
      status_ = absl::OkStatus();
      spool_.Remove(*segment);
    }
  }
}

absl::Status BacklogSender::Send(const Spool::Segment& segment) {
  v1::OpenStream open;
  if (!open.ParseFromString(Spool::Read(segment.folder / "open").value_or("")) ||
      open.map().empty())
    return absl::DataLossError("its file 'open' is damaged");
  open.set_answered_frame(INT64_MAX);
  absl::Status status;
  do {
    ASSIGN_OR_RETURN(const v1::StreamOpened opened, uplink_.Open(open));
    outbox_.SetShared(true);
    status = Stream(segment, opened);
    outbox_.SetShared(false);
  } while (uplink_.IsWorthRetrying(status));
  return status;
}

absl::Status BacklogSender::Stream(const Spool::Segment& segment, const v1::StreamOpened& opened) {
  // A stream that resumes needs the samples around its last frame.
  constexpr ptrdiff_t kLeadFiles = 20;
  std::atomic<bool> ended = false;
  std::thread reader([&] {
    bool has_warned = false;
    for (v1::RobotReply reply; uplink_.stream().Read(&reply);) {
      if (reply.has_dropped() && !std::exchange(has_warned, true))
        warn_(absl::StrCat("a frame of the backlog was refused: ", reply.dropped().reason()));
    }
    ended = true;
  });
  const auto is_new = [&opened](const std::filesystem::path& file) {
    return std::strtoull(file.stem().c_str(), nullptr, 10) > opened.last_frame();
  };
  const ptrdiff_t first_new = std::ranges::find_if(segment.files, is_new) - segment.files.begin();
  for (const auto& file :
       std::span(segment.files).subspan(std::max<ptrdiff_t>(first_new - kLeadFiles, 0))) {
    // A file may have made room since, or a power cut may have left it incomplete.
    v1::RobotMessage message;
    if (!message.ParseFromString(Spool::Read(file).value_or(""))) continue;
    if (!message.has_samples() && !(message.has_frame() && is_new(file))) continue;
    if (!Write(message, /*in_parts=*/!opened.halvings().empty(), ended)) break;
  }
  uplink_.stream().WritesDone();
  reader.join();
  return uplink_.Finish();
}

bool BacklogSender::Write(const v1::RobotMessage& message, bool in_parts,
                          const std::atomic<bool>& ended) {
  for (PartCutter cutter(message.SerializeAsString()); cutter.bytes_left() > 0;) {
    if (ended) return false;
    const size_t bytes = outbox_.ClaimRoom(cutter.bytes_left());
    if (bytes == 0) continue;
    const v1::RobotMessage part = cutter.Next(bytes);
    if (in_parts && !uplink_.stream().Write(part)) return false;
  }
  return in_parts || uplink_.stream().Write(message);
}

}  // namespace voxhub::client
