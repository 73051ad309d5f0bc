#pragma once

#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>
#include <grpcpp/server_context.h>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "server/service/tls.h"

namespace voxhub {

// A call that goes on to another server. It has the caller's token, and ends with the caller's.
struct ForwardTarget {
  // What to tell the caller.
  grpc::Status Outcome(const grpc::Status& status) const;

  std::string address;
  std::shared_ptr<grpc::Channel> channel;
  std::unique_ptr<grpc::ClientContext> context;
};

// The other servers of a cluster. Any thread may call it.
class Peers {
 public:
  // They have TLS if this one has.
  explicit Peers(std::optional<TlsOptions> tls) : tls_(std::move(tls)) {}

  void SetTls(const TlsOptions& tls);

  // To the server that `failure` names as a map's holder. Nothing if it names none, or if the call
  // has been sent on once already.
  std::optional<ForwardTarget> ForwardTo(const absl::Status& failure,
                                         const grpc::CallbackServerContext& call) const;

 private:
  mutable absl::Mutex mutex_;
  std::optional<TlsOptions> tls_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
