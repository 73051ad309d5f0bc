#include "client/channel.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/support/client_interceptor.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "proto/channel_arguments.h"
#include "proto/loopback.h"
#include "proto/status/errors.h"

namespace voxhub::client {
namespace {

namespace hooks = grpc::experimental;

// gRPC's own call credentials would not work on loopback without TLS.
class TokenBearer final : public hooks::Interceptor,
                          public hooks::ClientInterceptorFactoryInterface {
 public:
  explicit TokenBearer(std::string token) : token_(std::move(token)) {}

  hooks::Interceptor* CreateClientInterceptor(hooks::ClientRpcInfo* /*call*/) override {
    return new TokenBearer(token_);
  }

  void Intercept(hooks::InterceptorBatchMethods* batch) override {
    if (batch->QueryInterceptionHookPoint(hooks::InterceptionHookPoints::PRE_SEND_INITIAL_METADATA))
      batch->GetSendInitialMetadata()->emplace("authorization", "Bearer " + token_);
    batch->Proceed();
  }

 private:
  std::string token_;
};

grpc::ChannelArguments Arguments() {
  // A dead link is found within 10 s. A ping may queue behind frames, so it gets most of that.
  grpc::ChannelArguments arguments =
      ChannelArgumentsFor(/*connecting_ms=*/5000, /*answering_ms=*/8000);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
  return arguments;
}

}  // namespace

absl::StatusOr<std::shared_ptr<grpc::Channel>> MakeChannel(const std::string& address,
                                                           const ConnectionOptions& options) {
  if (address.find(':') == std::string::npos) {
    return Invalid("'", address, "' is no server address; give HOST:PORT");
  }
  const auto& [timeout, tls, token, insecure, wait_for_server] = options;
  if (!std::ranges::all_of(token, absl::ascii_isgraph))
    return Invalid("a token is ASCII characters with no space");
  if (!token.empty() && !tls && !insecure && !IsLoopback(address))
    return Invalid("the token would travel to ", address,
                   " in the clear; use TLS, or allow that as insecure");
  if (tls && tls->certificate.empty() != tls->key.empty())
    return Invalid("a client's certificate and its key go together");

  std::vector<std::unique_ptr<hooks::ClientInterceptorFactoryInterface>> bearers;
  if (!token.empty()) bearers.push_back(std::make_unique<TokenBearer>(token));
  return hooks::CreateCustomChannelWithInterceptors(
      address,
      tls ? grpc::SslCredentials({tls->ca, tls->key, tls->certificate})
          : grpc::InsecureChannelCredentials(),
      Arguments(), std::move(bearers));
}

void RouteToMap(const std::string& map, grpc::ClientContext& context) {
  constexpr size_t kMaxHeaderBytes = 256;
  // The server says what is wrong with a name that no header can hold.
  if (map.size() < kMaxHeaderBytes && std::ranges::all_of(map, absl::ascii_isgraph))
    context.AddMetadata("voxhub-map", map);
}

}  // namespace voxhub::client
