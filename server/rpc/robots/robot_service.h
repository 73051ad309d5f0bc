#pragma once

#include <grpcpp/impl/service_type.h>

#include <memory>

#include "server/rpc/server_context.h"

namespace voxhub {

// Implements voxhub.v1.RobotService.
std::unique_ptr<grpc::Service> MakeRobotService(ServerContext& server);

}  // namespace voxhub
