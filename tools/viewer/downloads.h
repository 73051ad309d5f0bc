#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include "absl/synchronization/mutex.h"
#include "server/exports/spill_buffer.h"
#include "tools/viewer/page_calls.h"
#include "voxhub/connection.h"

namespace voxhub {

// Exports on their way to a browser. A download cannot report an error, so the page first has the
// file fetched from the server. Only the latest few are kept. Any thread may call it.
class Downloads {
 public:
  struct File {
    std::string name;
    SpillBuffer content;
  };

  // The reply lists the files, each with its number.
  absl::StatusOr<PageReply> Prepare(const client::Connection& connection, const Json& request);
  // Null if it is gone.
  std::shared_ptr<const File> Find(uint64_t number);

 private:
  absl::Mutex mutex_;
  uint64_t last_number_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<uint64_t, std::shared_ptr<const File>> files_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
