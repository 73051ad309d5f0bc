#pragma once

#include <memory>
#include <optional>
#include <set>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/time/time.h"
#include "storage/map_catalog.h"

namespace voxhub {

// The error of opening a map that another server holds, and that server's address from it.
absl::Status HeldBy(absl::string_view address);
std::optional<std::string> HolderIn(const absl::Status& status);

// Servers share this catalog. One of them at a time writes a map, and the others may replicate it.
class Cluster : public MapCatalog {
 public:
  // For reading. It has a journal.
  virtual absl::StatusOr<std::unique_ptr<MapStore>> Follow(const std::string& name) = 0;

  struct Notices {
    std::set<std::string> changed_maps;
    bool has_jobs = false;
  };
  // For one thread. Notices may be lost, so they only save the wait for the next look.
  virtual Notices AwaitNotices(absl::Duration timeout) = 0;

  // Does one job of another server's RebuildQueue, and returns whether there was one. A job whose
  // work fails is left to that server.
  using Work = absl::FunctionRef<absl::StatusOr<GridRecord>(const std::string& map,
                                                            const RebuildOrder& order)>;
  virtual absl::StatusOr<bool> DoJob(Work work) = 0;

  // Removes old grids that no reader should still need, and jobs that nobody has collected.
  virtual absl::Status CollectGarbage() = 0;
};

}  // namespace voxhub
