#pragma once

#include <grpcpp/security/server_credentials.h>

#include <memory>

#include "absl/status/statusor.h"
#include "server/service/tls.h"

namespace voxhub {

// These are a server's TLS credentials, which can be replaced while it listens.
//
// gRPC does that only by watching files, and takes whatever they hold. So it watches files in this
// process's memory, which change at once and only to what is valid.
class ReloadableTls {
 public:
  static absl::StatusOr<std::unique_ptr<ReloadableTls>> Create(const TlsOptions& tls);
  ReloadableTls(const ReloadableTls&) = delete;
  ReloadableTls& operator=(const ReloadableTls&) = delete;
  ~ReloadableTls();

  const std::shared_ptr<grpc::ServerCredentials>& credentials() const { return credentials_; }

  // Connections that are made a second later get them. After an error the old ones stay.
  absl::Status Replace(const TlsOptions& tls);

 private:
  explicit ReloadableTls(bool checks_clients) : checks_clients_(checks_clients) {}

  const bool checks_clients_;
  int identity_file_ = -1;  // It has both the key and the certificate.
  int authorities_file_ = -1;
  std::shared_ptr<grpc::ServerCredentials> credentials_;
};

}  // namespace voxhub
