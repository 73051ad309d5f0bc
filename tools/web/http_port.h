#pragma once

#include <memory>
#include <string>
#include <thread>

#include "absl/status/statusor.h"

namespace httplib {
class Server;
}

namespace voxhub {

// Runs a web server for as long as it lives.
class HttpPort {
 public:
  static constexpr size_t kUsualMaxBytes = 64 << 10;

  // `listen` is HOST:PORT, and port 0 takes any free one.
  static absl::StatusOr<std::unique_ptr<HttpPort>> Open(std::shared_ptr<httplib::Server> server,
                                                        const std::string& listen,
                                                        size_t max_request_bytes = kUsualMaxBytes);
  ~HttpPort();

  // HOST:PORT, as a browser on this machine would call it.
  const std::string& address() const { return address_; }

 private:
  HttpPort(std::shared_ptr<httplib::Server> server, std::string address);

  std::shared_ptr<httplib::Server> server_;
  std::string address_;
  std::thread thread_;
};

}  // namespace voxhub
