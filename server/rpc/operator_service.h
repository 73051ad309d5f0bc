#pragma once

#include <grpcpp/impl/service_type.h>

#include <memory>

#include "server/rpc/server_context.h"

namespace voxhub {

// Implements voxhub.v1.OperatorService.
std::unique_ptr<grpc::Service> MakeOperatorService(ServerContext& server);

}  // namespace voxhub
