#pragma once

#include <grpcpp/support/server_callback.h>

#include "server/rpc/server_context.h"
#include "voxhub/v1/map_service.pb.h"

namespace voxhub {

// Serves one call of WatchTiles, and deletes itself afterwards.
grpc::ServerBidiReactor<v1::WatchTilesRequest, v1::TileUpdate>* StartTileStream(
    ServerContext& server, AuthContext auth);

}  // namespace voxhub
