#include "server/service/authorizer.h"

#include <chrono>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"

namespace voxhub {

bool Pass::Allows(Right right, const std::string& map) const {
  return status_.ok() && (token_ == nullptr || token_->Allows(right, map));
}

absl::Status Pass::Check(Right right, const std::string& map) const {
  constexpr size_t kMaxShown = 128;
  if (!status_.ok() || Allows(right, map)) return status_;
  return keeper_->Refuse(*this, absl::PermissionDeniedError(absl::StrCat(
                                    "the token '", token_->name, "' lacks the ",
                                    kRightNames.at(static_cast<size_t>(right)), " right to map '",
                                    absl::CHexEscape(map.substr(0, kMaxShown)), "'")));
}

std::string Pass::Who() const {
  return token_ == nullptr ? peer_ : absl::StrCat(token_->name, " at ", peer_);
}

Pass Doorkeeper::Admit(Door door, std::string peer,
                       std::optional<absl::string_view> authorization) {
  Pass pass;
  pass.keeper_ = this;
  pass.peer_ = std::move(peer);
  const absl::StatusOr<const Token*> token = Identify(authorization);
  if (!token.ok()) {
    pass.status_ = Refuse(pass, token.status());
    return pass;
  }
  pass.token_ = *token;

  const bool is_robot = door == Door::kRobots;
  const int most = is_robot ? options_.max_robots : options_.max_readers;
  std::atomic<int>& inside = inside_.at(static_cast<size_t>(door));
  if (++inside <= most) {
    pass.place_ = {&inside, [](std::atomic<int>* count) { --*count; }};
  } else {
    --inside;
    pass.status_ = Refuse(
        pass,
        absl::ResourceExhaustedError(absl::StrCat(
            "the server is full: it takes ", most, is_robot ? " robots" : " calls of readers",
            " at a time; try later, or raise its ", is_robot ? "max_robots" : "max_readers")));
  }
  return pass;
}

absl::StatusOr<const Token*> Doorkeeper::Identify(
    std::optional<absl::string_view> authorization) const {
  const Token* found = nullptr;
  if (options_.tokens.empty()) return found;
  if (!authorization || !absl::ConsumePrefix(&*authorization, "Bearer "))
    return absl::UnauthenticatedError(
        "this server needs a token; give --token-file, or set VOXHUB_TOKEN");
  // All are tried, so that the time does not tell which it was.
  for (const Token& token : options_.tokens)
    found = token.secret.Matches(*authorization) ? &token : found;
  if (found == nullptr) return absl::UnauthenticatedError("this server does not know that token");
  return found;
}

absl::Status Doorkeeper::Refuse(const Pass& pass, absl::Status status) {
  // Or anyone could fill the disk with the log.
  constexpr int64_t kQuietNs = 100'000'000;
  const int64_t now_ns =
      std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
  int64_t until_ns = quiet_until_ns_;
  if (log_ && now_ns >= until_ns &&
      quiet_until_ns_.compare_exchange_strong(until_ns, now_ns + kQuietNs))
    log_(absl::StrCat("refused ", pass.Who(), ": ", status.message()));
  return status;
}

}  // namespace voxhub
