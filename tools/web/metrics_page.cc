#include "tools/web/metrics_page.h"

#include <httplib.h>

#include "proto/loopback.h"

namespace voxhub {

absl::StatusOr<std::unique_ptr<HttpPort>> ServeMetrics(const Server& server,
                                                       const std::string& listen, bool insecure) {
  if (!insecure && !IsLoopback(listen)) {
    return absl::FailedPreconditionError(listen +
                                         " is beyond loopback, where anyone could read the metrics "
                                         "and the names in them; give --insecure");
  }
  const auto http = std::make_shared<httplib::Server>();
  http->new_task_queue = [] { return new httplib::ThreadPool(2); };
  http->Get(
      "/metrics", [&server](const httplib::Request& /*request*/, httplib::Response& response) {
        response.set_content(server.MetricsText(), "text/plain; version=0.0.4; charset=utf-8");
      });
  return HttpPort::Open(http, listen);
}

}  // namespace voxhub
