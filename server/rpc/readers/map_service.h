#pragma once

#include <grpcpp/impl/service_type.h>

#include <memory>

#include "server/rpc/server_context.h"

namespace voxhub {

// Implements voxhub.v1.MapService.
std::unique_ptr<grpc::Service> MakeMapService(ServerContext& server);

}  // namespace voxhub
