#pragma once

#include <memory>
#include <string>

#include "server/rpc/server.h"
#include "tools/web/http_port.h"

namespace voxhub {

// At /metrics, with no TLS and no token. So beyond loopback it needs `insecure`.
absl::StatusOr<std::unique_ptr<HttpPort>> ServeMetrics(const Server& server,
                                                       const std::string& listen, bool insecure);

}  // namespace voxhub
