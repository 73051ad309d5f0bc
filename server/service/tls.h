#pragma once

#include <string>

#include "absl/status/status.h"

namespace voxhub {

// The content of PEM files.
struct TlsOptions {
  // Says what gRPC would only log.
  absl::Status Validate() const;

  std::string certificate;  // With those that lead from it to the authority.
  std::string key;
  // If given, each client needs a certificate that one of these has signed.
  std::string client_ca;
  // What has signed the certificates of a cluster's other servers. By default `certificate`.
  std::string peer_ca;
};

}  // namespace voxhub
