#include "server/service/authorizer.h"

#include <chrono>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"

namespace voxhub {

bool AuthContext::Allows(Permission permission, const std::string& map) const {
  return status_.ok() && (token_ == nullptr || token_->Allows(permission, map));
}

absl::Status AuthContext::Check(Permission permission, const std::string& map) const {
  constexpr size_t kMaxShown = 128;
  if (!status_.ok() || Allows(permission, map)) return status_;
  return authorizer_->Refuse(
      *this, absl::PermissionDeniedError(
                 absl::StrCat("the token '", token_->name, "' lacks the ",
                              kPermissionNames.at(static_cast<size_t>(permission)),
                              " right to map '", absl::CHexEscape(map.substr(0, kMaxShown)), "'")));
}

std::string AuthContext::Who() const {
  return token_ == nullptr ? peer_ : absl::StrCat(token_->name, " at ", peer_);
}

AuthContext Authorizer::Admit(CallClass call_class, std::string peer,
                              std::optional<absl::string_view> authorization) {
  AuthContext auth;
  auth.authorizer_ = this;
  auth.peer_ = std::move(peer);
  const absl::StatusOr<std::shared_ptr<const Token>> token = Identify(authorization);
  if (!token.ok()) {
    auth.status_ = Refuse(auth, token.status());
    return auth;
  }
  auth.token_ = *token;

  const bool is_robot = call_class == CallClass::kRobots;
  const int most = is_robot ? options_.max_robots : options_.max_readers;
  std::atomic<int>& inside = inside_.at(static_cast<size_t>(call_class));
  if (++inside <= most) {
    auth.place_ = {&inside, [](std::atomic<int>* count) { --*count; }};
  } else {
    --inside;
    auth.status_ = Refuse(
        auth,
        absl::ResourceExhaustedError(absl::StrCat(
            "the server is full: it takes ", most, is_robot ? " robots" : " calls of readers",
            " at a time; try later, or raise its ", is_robot ? "max_robots" : "max_readers")));
  }
  return auth;
}

void Authorizer::SetTokens(const std::vector<Token>& tokens) {
  const absl::MutexLock lock(&mutex_);
  tokens_.clear();
  for (const Token& token : tokens) tokens_.push_back(std::make_shared<Token>(token));
}

absl::StatusOr<std::shared_ptr<const Token>> Authorizer::Identify(
    std::optional<absl::string_view> authorization) const {
  std::shared_ptr<const Token> found;
  if (!needs_tokens()) return found;
  if (!authorization || !absl::ConsumePrefix(&*authorization, "Bearer "))
    return absl::UnauthenticatedError(
        "this server needs a token; give --token-file, or set VOXHUB_TOKEN");
  // All are tried, so that the time does not tell which it was.
  const absl::ReaderMutexLock lock(&mutex_);
  for (const std::shared_ptr<const Token>& token : tokens_)
    found = token->secret.Matches(*authorization) ? token : found;
  if (found == nullptr) return absl::UnauthenticatedError("this server does not know that token");
  return found;
}

absl::Status Authorizer::Refuse(const AuthContext& auth, absl::Status status) {
  // Or anyone could fill the disk with the log.
  constexpr int64_t kQuietNs = 100'000'000;
  const int64_t now_ns =
      std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
  int64_t until_ns = quiet_until_ns_;
  if (log_ && now_ns >= until_ns &&
      quiet_until_ns_.compare_exchange_strong(until_ns, now_ns + kQuietNs))
    log_(absl::StrCat("refused ", auth.Who(), ": ", status.message()));
  return status;
}

}  // namespace voxhub
