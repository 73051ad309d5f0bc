#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "storage/postgres/connection.h"

namespace voxhub::postgres {

// This timeout is long enough to make a connection again that a restart has broken.
inline constexpr absl::Duration kBriefly = absl::Milliseconds(30);

// Connections to one database, made as they are needed. Any thread may call it.
class Pool {
 public:
  Pool(std::string url, int max_connections) : url_(std::move(url)), free_count_(max_connections) {}

  // Does the work in a transaction that `begin` starts, and again while that is UNAVAILABLE, for up
  // to `timeout`. The answer to a commit may be lost, so the work must be safe to do twice.
  absl::Status Transact(const std::string& begin, absl::Duration timeout, SqlWork work);

 private:
  absl::Status TryOnce(const std::string& begin, SqlWork work);

  const std::string url_;
  absl::Mutex mutex_;
  int free_count_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::unique_ptr<Connection>> idle_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub::postgres
