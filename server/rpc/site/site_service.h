#pragma once

#include <grpcpp/impl/codegen/service_type.h>

#include <memory>

#include "server/rpc/server_context.h"

namespace voxhub {

std::unique_ptr<grpc::Service> MakeSiteService(ServerContext& server);

}  // namespace voxhub
