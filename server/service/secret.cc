#include "server/service/secret.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "proto/status/errors.h"

namespace voxhub {
namespace {

std::array<unsigned char, SHA256_DIGEST_LENGTH> DigestOf(absl::string_view text) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  SHA256(reinterpret_cast<const unsigned char*>(text.data()), text.size(), digest.data());
  return digest;
}

}  // namespace

absl::StatusOr<Secret> Secret::Of(absl::string_view text) {
  constexpr size_t kMinLength = 16;
  constexpr size_t kMaxLength = 1024;
  if (text.size() < kMinLength || text.size() > kMaxLength ||
      !std::ranges::all_of(text, absl::ascii_isgraph)) {
    return Invalid("a token is ", kMinLength, " to ", kMaxLength,
                   " ASCII characters with no space; `openssl rand -hex 24` makes one");
  }
  Secret secret;
  secret.digest_ = DigestOf(text);
  return secret;
}

bool Secret::Matches(absl::string_view text) const {
  return CRYPTO_memcmp(DigestOf(text).data(), digest_.data(), digest_.size()) == 0;
}

}  // namespace voxhub
