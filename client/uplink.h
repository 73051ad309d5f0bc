#pragma once

#include <grpcpp/client_context.h>
#include <chrono>
#include <memory>
#include <utility>
#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "voxhub/connection.h"
#include "voxhub/v1/robot_service.grpc.pb.h"

namespace voxhub::client {

inline constexpr std::chrono::milliseconds kEndlessPatience = std::chrono::milliseconds::max();

// A robot's calls to the server, one after the other.
class Uplink {
 public:
  using Stream = grpc::ClientReaderWriter<v1::RobotMessage, v1::RobotReply>;

  Uplink(Connection connection, std::chrono::milliseconds patience)
      : connection_(std::move(connection)), patience_(absl::FromChrono(patience)) {}

  // It counts from now for a call that is being opened. Any thread may call it.
  void SetPatience(std::chrono::milliseconds patience);

  // Starts a call, and tries again with growing pauses for as long as it is the link that fails and
  // patience lasts. The call before must be finished.
  absl::StatusOr<v1::StreamOpened> Open(const v1::OpenStream& open);
  absl::StatusOr<v1::StreamOpened> TryOpen(const v1::OpenStream& open);
  Stream& stream() { return *stream_; }
  // When there is no more to read.
  absl::Status Finish();

  // Breaks off this call and all later ones. Any thread may call these two.
  void Cancel();
  bool IsWorthRetrying(const absl::Status& status);

 private:
  const Connection connection_;
  absl::Mutex mutex_;
  absl::Duration patience_ ABSL_GUARDED_BY(mutex_);
  absl::Time waiting_since_ ABSL_GUARDED_BY(mutex_);
  bool cancelled_ ABSL_GUARDED_BY(mutex_) = false;
  std::unique_ptr<grpc::ClientContext> context_ ABSL_GUARDED_BY(mutex_);
  std::unique_ptr<Stream> stream_;
};

}  // namespace voxhub::client
