#pragma once

#include <grpcpp/support/server_callback.h>

#include "server/rpc/server_context.h"
#include "voxhub/v1/map_service.pb.h"

namespace voxhub {

// Serves one call of WatchCostmap, and deletes itself afterwards.
grpc::ServerBidiReactor<v1::WatchCostmapRequest, v1::CostmapUpdate>* StartCostmapStream(
    ServerContext& server, AuthContext auth);

}  // namespace voxhub
