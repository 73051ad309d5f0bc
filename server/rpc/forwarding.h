#pragma once

#include <grpcpp/generic/generic_stub.h>

#include <memory>
#include <optional>

#include "server/rpc/peers.h"
#include "server/rpc/reactors.h"

namespace voxhub {

// Passes a unary call on if another server holds its map. `method` is Service/Method. It does not
// wait, or two servers that ask each other would hold each other's pool.
template <typename Request, typename Response>
Finisher OrAskHolder(const Peers& peers, const char* method, grpc::CallbackServerContext* context,
                     const Request* request, Response* response) {
  return [=, &peers](grpc::ServerUnaryReactor& reactor, const absl::Status& status) {
    const auto target =
        std::make_shared<std::optional<ForwardTarget>>(peers.ForwardTo(status, *context));
    if (!*target) return reactor.Finish(ToGrpc(status));
    grpc::TemplatedGenericStub<Request, Response>((*target)->channel)
        .UnaryCall((*target)->context.get(), absl::StrCat("/voxhub.v1.", method), {}, request,
                   response, [target, &reactor](const grpc::Status& answer) {
                     reactor.Finish((*target)->Outcome(answer));
                   });
  };
}

}  // namespace voxhub
