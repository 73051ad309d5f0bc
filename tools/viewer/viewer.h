#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>
#include "absl/status/statusor.h"
#include "server/service/secret.h"
#include "voxhub/connection.h"

namespace voxhub {

struct ViewerOptions {
  // Port 0 takes any free one.
  std::string listen;
  // By which it may be called, besides addresses, localhost and the host of `listen`.
  std::vector<std::string> host_names;
  // The one that the page opens if its address names none. Empty for the first.
  std::string map;
  // The PEM files for HTTPS, or nothing.
  std::string certificate_file;
  std::string key_file;
  std::optional<Secret> password;
  // Listen beyond loopback also without those.
  bool insecure = false;
  bool may_edit = false;
};

// Serves the page, and makes its calls to a server as any reader would.
class Viewer {
 public:
  static absl::StatusOr<std::unique_ptr<Viewer>> Start(const client::Connection& connection,
                                                       const ViewerOptions& options);
  ~Viewer();

  const std::string& url() const { return url_; }

 private:
  struct Parts;
  Viewer(std::unique_ptr<Parts> parts, std::string url);

  std::unique_ptr<Parts> parts_;
  std::string url_;
};

}  // namespace voxhub
