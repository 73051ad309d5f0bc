#include "server/rpc/reloadable_tls.h"

#include <fcntl.h>
#include <grpcpp/security/tls_certificate_provider.h>
#include <grpcpp/security/tls_credentials_options.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

std::string PathOfDescriptor(int file) { return absl::StrCat("/proc/self/fd/", file); }

// Puts a new file with this content behind the descriptor, which is -1 the first time.
absl::Status ReplaceMemoryFile(int& file, const std::string& content) {
  const int fresh = memfd_create("voxhub-tls", MFD_CLOEXEC);
  const bool is_done = fresh >= 0 &&
                       write(fresh, content.data(), content.size()) == std::ssize(content) &&
                       access(PathOfDescriptor(fresh).c_str(), R_OK) == 0 &&
                       (file < 0 || dup3(fresh, file, O_CLOEXEC) >= 0);
  const int error = errno;
  if (is_done && file < 0) {
    file = fresh;
  } else if (fresh >= 0) {
    close(fresh);
  }
  if (is_done) return absl::OkStatus();
  return absl::InternalError(
      absl::StrCat("cannot hand the certificate to gRPC through /proc: ", std::strerror(error)));
}

}  // namespace

absl::StatusOr<std::unique_ptr<ReloadableTls>> ReloadableTls::Create(const TlsOptions& tls) {
  constexpr unsigned kRefreshS = 1;
  std::unique_ptr<ReloadableTls> self(new ReloadableTls(!tls.client_ca.empty()));
  RETURN_IF_ERROR(self->Replace(tls));
  const std::string identity = PathOfDescriptor(self->identity_file_);
  grpc::experimental::TlsServerCredentialsOptions options(
      std::make_shared<grpc::experimental::FileWatcherCertificateProvider>(
          identity, identity,
          self->checks_clients_ ? PathOfDescriptor(self->authorities_file_) : "", kRefreshS));
  options.watch_identity_key_cert_pairs();
  if (self->checks_clients_) {
    options.watch_root_certs();
    options.set_cert_request_type(GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY);
  }
  self->credentials_ = grpc::experimental::TlsServerCredentials(options);
  return self;
}

ReloadableTls::~ReloadableTls() {
  credentials_ = nullptr;
  for (const int file : {identity_file_, authorities_file_}) {
    if (file >= 0) close(file);
  }
}

absl::Status ReloadableTls::Replace(const TlsOptions& tls) {
  if (tls.client_ca.empty() == checks_clients_)
    return Invalid("to add or remove client_ca needs a restart");
  RETURN_IF_ERROR(tls.Validate());
  if (checks_clients_) RETURN_IF_ERROR(ReplaceMemoryFile(authorities_file_, tls.client_ca));
  return ReplaceMemoryFile(identity_file_, absl::StrCat(tls.key, "\n", tls.certificate));
}

}  // namespace voxhub
