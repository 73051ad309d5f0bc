#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "voxhub/connection.h"

namespace voxhub::client {

// It does not wait for the server.
absl::StatusOr<std::shared_ptr<grpc::Channel>> MakeChannel(const std::string& address,
                                                           const ConnectionOptions& options);

}  // namespace voxhub::client
