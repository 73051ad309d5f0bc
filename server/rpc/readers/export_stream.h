#pragma once

#include <grpcpp/support/server_callback.h>

#include "server/rpc/server_context.h"
#include "voxhub/v1/map_service.pb.h"

namespace voxhub {

// Makes a file in the pool of exports, and then sends it in pieces.
grpc::ServerWriteReactor<v1::FileChunk>* StartExportStream(
    ServerContext& server, absl::StatusOr<AuthContext> auth, const v1::ExportRequest& request,
    const grpc::CallbackServerContext& context);

}  // namespace voxhub
