#pragma once

#include <grpcpp/support/server_callback.h>

#include <string>

#include "server/rpc/server_context.h"
#include "voxhub/v1/site_service.pb.h"

namespace voxhub {

// The reactor deletes itself.
grpc::ServerWriteReactor<v1::AnchorList>* StartAnchorStream(
    ServerContext& server, const grpc::CallbackServerContext& context, const std::string& map);

}  // namespace voxhub
