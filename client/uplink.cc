#include "client/uplink.h"

#include <grpcpp/channel.h>
#include <algorithm>
#include <random>
#include "absl/strings/str_cat.h"
#include "client/channel.h"
#include "client/messages.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"

namespace voxhub::client {

void Uplink::SetPatience(std::chrono::milliseconds patience) {
  const absl::MutexLock lock(&mutex_);
  patience_ = absl::FromChrono(patience);
  waiting_since_ = SteadyNow();
}

absl::StatusOr<v1::StreamOpened> Uplink::Open(const v1::OpenStream& open) {
  constexpr absl::Duration kMaxPause = absl::Seconds(1);
  mutex_.Lock();
  waiting_since_ = SteadyNow();
  mutex_.Unlock();
  std::random_device random;
  for (absl::Duration pause = absl::Milliseconds(25);; pause = std::min(1.5 * pause, kMaxPause)) {
    absl::StatusOr<v1::StreamOpened> opened = TryOpen(open);
    if (!IsWorthRetrying(opened.status())) return opened;
    const absl::MutexLock lock(&mutex_);
    if (SteadyNow() - waiting_since_ >= patience_)
      return absl::UnavailableError(absl::StrCat(opened.status().message(), "; gave up after ",
                                                 absl::FormatDuration(patience_)));
    // By chance, so that a fleet does not come back all at once.
    const double share = std::uniform_real_distribution(0.5, 1.0)(random);
    mutex_.AwaitWithTimeout(absl::Condition(&cancelled_), share * pause);
  }
}

absl::StatusOr<v1::StreamOpened> Uplink::TryOpen(const v1::OpenStream& open) {
  stream_.reset();
  grpc::ClientContext* context = nullptr;
  {
    const absl::MutexLock lock(&mutex_);
    if (cancelled_) return absl::CancelledError("the stream was broken off");
    context = (context_ = std::make_unique<grpc::ClientContext>()).get();
  }
  RouteToMap(open.map(), *context);
  // gRPC makes headway with a new connection only while someone waits for it.
  connection_.AwaitServer(std::chrono::milliseconds(100));
  stream_ = v1::RobotService::NewStub(connection_.channel())->Stream(context);
  v1::RobotMessage message;
  *message.mutable_open() = open;
  v1::RobotReply reply;
  const bool answered = stream_->Write(message) && stream_->Read(&reply);
  if (reply.has_opened()) return reply.opened();
  if (answered) Cancel();
  const absl::Status status = Finish();
  return answered || status.ok() ? absl::InternalError("the server did not open the stream")
                                 : status;
}

absl::Status Uplink::Finish() { return FromGrpc(stream_->Finish(), connection_); }

void Uplink::Cancel() {
  const absl::MutexLock lock(&mutex_);
  cancelled_ = true;
  if (context_) context_->TryCancel();
}

bool Uplink::IsWorthRetrying(const absl::Status& status) {
  const absl::MutexLock lock(&mutex_);
  return !cancelled_ && absl::IsUnavailable(status);
}

}  // namespace voxhub::client
