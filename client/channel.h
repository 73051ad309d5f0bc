#pragma once

#include <grpcpp/client_context.h>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "voxhub/connection.h"

namespace voxhub::client {

// It does not wait for the server.
absl::StatusOr<std::shared_ptr<grpc::Channel>> MakeChannel(const std::string& address,
                                                           const ConnectionOptions& options);

// Lets a proxy lead the call to the server that has the map's robots.
void RouteToMap(const std::string& map, grpc::ClientContext& context);

}  // namespace voxhub::client
