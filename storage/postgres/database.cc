#include "storage/postgres/database.h"

#include <utility>

#include "absl/strings/str_cat.h"

namespace voxhub::postgres {
namespace {

constexpr int kMaxConnections = 8;

}  // namespace

Database::Database(CatalogOptions given)
    : options(std::move(given)),
      pool(options.url, kMaxConnections),
      leases(options.url, options.lease_term) {}

// Transactions that notify commit one at a time, so this is one of its own that waits for no disk.
void Database::Notify(const std::string& notice) {
  const auto notify = [&notice](SqlConnection& database) {
    return database.Run(absl::StrCat("SELECT pg_notify('", kChannel, "', encode(?, 'escape'))"),
                        {notice});
  };
  pool.Transact("BEGIN; SET LOCAL synchronous_commit = off", kBriefly, notify).IgnoreError();
}

}  // namespace voxhub::postgres
