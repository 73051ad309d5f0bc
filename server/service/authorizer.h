#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "server/service/token.h"

namespace voxhub {

struct AccessOptions {
  // With none, anyone may do anything.
  std::vector<Token> tokens;
  // Streams of robots, and all other calls, that are under way at one time.
  int max_robots = 64;
  int max_readers = 256;
};

using Log = std::function<void(const std::string&)>;

class Authorizer;

// Who makes a call. It holds the call's place for as long as a copy lives.
class AuthContext {
 public:
  // Whether the call may go on at all.
  const absl::Status& status() const { return status_; }
  // That, and whether it has this right. A refusal does not tell whether the map exists.
  absl::Status Check(Permission permission, const std::string& map) const;
  bool Allows(Permission permission, const std::string& map) const;
  // For the log.
  std::string Who() const;

 private:
  friend class Authorizer;

  Authorizer* authorizer_ = nullptr;
  std::string peer_;
  absl::Status status_;
  std::shared_ptr<const Token> token_;
  std::shared_ptr<void> place_;
};

// Lets calls in. Any thread may call it, and it outlives its passes.
class Authorizer {
 public:
  enum class CallClass { kRobots, kReaders };

  Authorizer(AccessOptions options, Log log) : options_(std::move(options)), log_(std::move(log)) {
    SetTokens(options_.tokens);
  }

  // They hold for calls that begin afterwards.
  void SetTokens(const std::vector<Token>& tokens);
  bool needs_tokens() const { return !options_.tokens.empty(); }

  // `authorization` is the call's header, which should be "Bearer TOKEN".
  AuthContext Admit(CallClass call_class, std::string peer,
                    std::optional<absl::string_view> authorization);

 private:
  friend class AuthContext;

  absl::StatusOr<std::shared_ptr<const Token>> Identify(
      std::optional<absl::string_view> authorization) const;
  // Logs it, unless there was another just now, and returns it.
  absl::Status Refuse(const AuthContext& auth, absl::Status status);

  const AccessOptions options_;
  const Log log_;
  mutable absl::Mutex mutex_;
  std::vector<std::shared_ptr<const Token>> tokens_ ABSL_GUARDED_BY(mutex_);
  std::array<std::atomic<int>, 2> inside_{};  // By door.
  std::atomic<int64_t> quiet_until_ns_ = 0;
};

}  // namespace voxhub
