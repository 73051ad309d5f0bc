#pragma once

#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/client_callback.h>
#include <grpcpp/support/server_callback.h>
#include <string>

#include "absl/synchronization/mutex.h"
#include "server/rpc/peers.h"

namespace voxhub {

// Passes a stream on to another server, unread and one message at a time each way, and finishes it
// as that server does. The caller's reactor owns it, and hands it all its reactions.
class StreamProxy final : public grpc::ClientBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer> {
 public:
  using Caller = grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>;

  // `first` has been read from the caller, which has no read or write under way.
  StreamProxy(Caller& caller, const grpc::CallbackServerContext& context, ForwardTarget target,
              const std::string& method, const std::string& first);

  void OnCallerRead(bool ok);
  void OnCallerWritten(bool ok);

 private:
  void OnWriteDone(bool ok) override;
  void OnReadDone(bool ok) override;
  void OnDone(const grpc::Status& status) override;
  // When no more replies can be passed on.
  void End();

  Caller& caller_;
  const grpc::CallbackServerContext& context_;
  const ForwardTarget target_;
  grpc::ByteBuffer request_;
  grpc::ByteBuffer reply_;
  absl::Mutex mutex_;
  bool ended_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace voxhub
