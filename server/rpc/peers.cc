#include "server/rpc/peers.h"

#include <grpcpp/create_channel.h>

#include "absl/strings/str_cat.h"
#include "proto/channel_arguments.h"
#include "storage/cluster.h"

namespace voxhub {
namespace {

constexpr const char* kReferredHeader = "voxhub-referred";

// A holder that has vanished is given up by the time that its lease ends.
grpc::ChannelArguments Arguments() {
  return ChannelArgumentsFor(/*connecting_ms=*/2000, /*answering_ms=*/3000);
}

}  // namespace

grpc::Status ForwardTarget::Outcome(const grpc::Status& status) const {
  if (status.error_code() != grpc::UNAVAILABLE) return status;
  return {grpc::UNAVAILABLE,
          absl::StrCat("the map's server at ", address, ": ", status.error_message())};
}

void Peers::SetTls(const TlsOptions& tls) {
  const absl::MutexLock lock(&mutex_);
  tls_ = tls;
}

std::optional<ForwardTarget> Peers::ForwardTo(const absl::Status& failure,
                                              const grpc::CallbackServerContext& call) const {
  const std::optional<std::string> holder = HolderIn(failure);
  const auto& headers = call.client_metadata();
  if (!holder || headers.contains(kReferredHeader)) return std::nullopt;
  const absl::ReaderMutexLock lock(&mutex_);
  const auto credentials =
      tls_ ? grpc::SslCredentials({tls_->peer_ca.empty() ? tls_->certificate : tls_->peer_ca,
                                   tls_->key, tls_->certificate})
           : grpc::InsecureChannelCredentials();
  ForwardTarget target{*holder, grpc::CreateCustomChannel(*holder, credentials, Arguments()),
                       grpc::ClientContext::FromCallbackServerContext(call)};
  target.context->AddMetadata(kReferredHeader, "1");
  if (const auto token = headers.find("authorization"); token != headers.end())
    target.context->AddMetadata("authorization", {token->second.begin(), token->second.end()});
  return target;
}

}  // namespace voxhub
