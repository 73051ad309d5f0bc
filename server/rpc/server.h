#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/options.h"
#include "server/rpc/import_converter.h"
#include "server/rpc/stream_tap.h"
#include "server/service/authorizer.h"
#include "server/service/tls.h"

namespace voxhub {

// The name under which a single map file is served.
inline constexpr const char* kFileMapName = "map";

struct ServerOptions {
  // One of these three: a folder of maps, the URL of a PostgreSQL database, or one map file.
  std::filesystem::path data_folder;
  std::string store_url;
  std::filesystem::path map_file;
  bool file_is_writable = false;
  // Port 0 takes any free one.
  std::string listen = "127.0.0.1:0";
  // HOST:PORT by which the other servers of a cluster reach this one. By default where it listens,
  // with the machine's name in place of a wildcard.
  std::string advertise;
  // See gpu::ChooseDevice.
  std::string device = "auto";
  // For the whole process. By default half of the machine's memory, and most of what a GPU has
  // free.
  std::optional<size_t> memory_bytes;
  std::optional<size_t> device_memory_bytes;
  // Takes what the operator should know of, on any thread. By default it goes to stderr.
  Log warn;
  // Takes who comes, goes and is refused, on any thread. It may be empty.
  Log log;

  std::optional<TlsOptions> tls;
  AccessOptions access;
  // Listen beyond loopback also without TLS, or with no check of who calls.
  bool insecure = false;

  // A robot's own options go before these.
  Options options;
  // Both may be empty.
  StreamTapFactory make_tap;
  ImportConverter convert_import;
};

class Server {
 public:
  static absl::StatusOr<std::unique_ptr<Server>> Start(const ServerOptions& options);
  // Maps and stores what robots have sent, tells them to come back, and ends all calls.
  ~Server();

  // HOST:PORT
  const std::string& address() const { return address_; }
  // In the text format of Prometheus.
  std::string MetricsText() const;
  // Where the maps are, in words.
  std::string store() const;
  // What does the dense work, in words.
  const std::string& device() const;
  // Takes the tokens and certificates of these options. After an error the old ones stay.
  absl::Status ReloadAccess(const ServerOptions& options);
  // After an error the server can do no dense work, and its owner should end it.
  absl::Status Health() const;

 private:
  struct Parts;
  Server(std::unique_ptr<Parts> parts, std::string address);

  std::unique_ptr<Parts> parts_;
  std::string address_;
};

}  // namespace voxhub
