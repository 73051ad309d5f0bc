#include "tools/web/http_port.h"

#include <httplib.h>

#include <utility>

#include "proto/status/macros.h"
#include "server/rpc/listen_address.h"

namespace voxhub {

absl::StatusOr<std::unique_ptr<HttpPort>> HttpPort::Open(std::shared_ptr<httplib::Server> server,
                                                         const std::string& listen,
                                                         size_t max_request_bytes) {
  ASSIGN_OR_RETURN(const HostAndPort address, ParseListenAddress(listen));
  // In place of SO_REUSEPORT, with which a second program would share the port.
  server->set_socket_options([](socket_t socket) {
    const int yes = 1;
    setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes));
  });
  server->set_keep_alive_timeout(1).set_payload_max_length(max_request_bytes).set_tcp_nodelay(true);
  server->set_pre_routing_handler(
      [](const httplib::Request& request, httplib::Response& /*response*/) {
        // The library prefers Brotli at its slowest, which takes seconds for a megabyte.
        auto& headers = const_cast<httplib::Request&>(request).headers;
        if (const auto accepted = headers.find("Accept-Encoding"); accepted != headers.end())
          accepted->second = accepted->second.find("gzip") == std::string::npos ? "" : "gzip";
        return httplib::Server::HandlerResponse::Unhandled;
      });
  const std::string host = address.host.starts_with('[')
                               ? address.host.substr(1, address.host.size() - 2)
                               : address.host;
  const int port = address.port == 0                          ? server->bind_to_any_port(host)
                   : server->bind_to_port(host, address.port) ? address.port
                                                              : -1;
  if (port < 0) return CannotListen(listen);
  return std::unique_ptr<HttpPort>(new HttpPort(
      std::move(server),
      absl::StrCat(address.host == "0.0.0.0" ? "localhost" : address.host, ":", port)));
}

HttpPort::HttpPort(std::shared_ptr<httplib::Server> server, std::string address)
    : server_(std::move(server)),
      address_(std::move(address)),
      thread_([this] { server_->listen_after_bind(); }) {
  while (!server_->is_running()) std::this_thread::yield();  // Or it could not be stopped.
}

HttpPort::~HttpPort() {
  server_->stop();
  thread_.join();
}

}  // namespace voxhub
