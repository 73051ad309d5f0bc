#include "server/service/tls.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include <memory>

#include "absl/cleanup/cleanup.h"
#include "proto/status/errors.h"

namespace voxhub {
namespace {

template <typename T>
auto Parse(const std::string& pem, T* (*read)(BIO*, T**, pem_password_cb*, void*),
           void (*release)(T*)) {
  const std::unique_ptr<BIO, decltype(&BIO_free)> input(
      BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())), BIO_free);
  char no_passphrase = '\0';  // Or it would ask at the terminal.
  return std::unique_ptr<T, void (*)(T*)>(read(input.get(), nullptr, nullptr, &no_passphrase),
                                          release);
}

}  // namespace

absl::Status TlsOptions::Validate() const {
  const absl::Cleanup forget = [] { ERR_clear_error(); };
  const auto own = Parse(certificate, PEM_read_bio_X509, X509_free);
  const auto own_key = Parse(key, PEM_read_bio_PrivateKey, EVP_PKEY_free);
  if (!own) return Invalid("TLS needs a certificate in a PEM file");
  if (!own_key) return Invalid("TLS needs a key in a PEM file, with no passphrase");
  if (X509_check_private_key(own.get(), own_key.get()) != 1)
    return Invalid("the TLS key is not that of the certificate");
  if (X509_cmp_current_time(X509_get0_notAfter(own.get())) < 0)
    return Invalid("the TLS certificate has expired");
  if (!client_ca.empty() && !Parse(client_ca, PEM_read_bio_X509, X509_free))
    return Invalid("the clients' authority is no certificate in a PEM file");
  if (!peer_ca.empty() && !Parse(peer_ca, PEM_read_bio_X509, X509_free))
    return Invalid("the other servers' authority is no certificate in a PEM file");
  return absl::OkStatus();
}

}  // namespace voxhub
