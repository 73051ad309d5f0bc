#include "storage/postgres/leases.h"

#include <random>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"
#include "storage/cluster.h"
#include "storage/postgres/schema.h"

namespace voxhub::postgres {
namespace {

constexpr int kRenewalsPerTerm = 5;

int64_t NewHolder() {
  std::random_device random;
  return std::uniform_int_distribution<int64_t>(1)(random);
}

}  // namespace

absl::Status Lease::Fence(SqlConnection& database) {
  ASSIGN_OR_RETURN(
      const int64_t found,
      database.ReadInteger("SELECT id FROM voxhub.maps WHERE id = ? AND token = ? FOR SHARE",
                           {map_id, token}));
  if (found == map_id) return absl::OkStatus();
  lost = true;
  return absl::AbortedError("the lease is lost");
}

Leases::Leases(const std::string& url, absl::Duration term)
    : holder_(NewHolder()), term_(term), pool_(url, 1), renewer_([this] {
        while (!stopping_.WaitForNotificationWithTimeout(term_ / kRenewalsPerTerm)) Renew();
      }) {}

Leases::~Leases() {
  stopping_.Notify();
  renewer_.join();
}

std::string Leases::BeginWriting() const {
  return absl::StrCat(
      "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = ",
      absl::ToInt64Milliseconds(term_), ";");
}

std::string Leases::LockTimeout() const {
  return absl::StrCat(
      "SET LOCAL lock_timeout = ", absl::ToInt64Milliseconds(term_ / kRenewalsPerTerm), ";");
}

absl::StatusOr<std::shared_ptr<Lease>> Leases::Take(const std::string& map,
                                                    const std::string& address) {
  const double term_s = absl::ToDoubleSeconds(term_);
  auto lease = std::make_unique<Lease>();
  absl::Status refusal;
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(
      pool_.Transact(BeginWriting() + LockTimeout(), kBriefly, [&](SqlConnection& database) {
        refusal = absl::NotFoundError("no such map");
        // Nobody could renew while the database was down, so its start gives each holder a new
        // term.
        RETURN_IF_ERROR(database.Query(
            "UPDATE voxhub.maps SET holder = ?, address = ?, token = token + 1, renewed "
            "= clock_timestamp()"
            " WHERE name = ? AND (holder IN (0, ?) OR clock_timestamp() >"
            " greatest(renewed, pg_postmaster_start_time()) + make_interval(secs => ?))"
            " RETURNING id, token, format_version",
            {holder_, address, map, holder_, term_s}, [&](SqlRow& row) {
              lease->map_id = row.Integer();
              lease->token = row.Integer();
              lease->format_version = row.Integer();
              return refusal = absl::OkStatus();
            }));
        if (refusal.ok()) return EndOtherWriters(database, lease->map_id);
        return database.Query("SELECT address FROM voxhub.maps WHERE name = ?", {map},
                              [&refusal](SqlRow& row) {
                                refusal = HeldBy(row.Bytes());
                                return absl::OkStatus();
                              });
      }));
  RETURN_IF_ERROR(refusal);
  held_[{lease->map_id, lease->token}] = lease.get();
  return std::shared_ptr<Lease>(
      lease.release(), [this](Lease* given_up) { GiveUp(*std::unique_ptr<Lease>(given_up)); });
}

// If this fails, the lease runs out.
void Leases::GiveUp(const Lease& lease) {
  const absl::MutexLock lock(&mutex_);
  held_.erase({lease.map_id, lease.token});
  pool_
      .Transact(BeginWriting(), kBriefly,
                [&lease](SqlConnection& database) {
                  return database.Run(
                      "UPDATE voxhub.maps SET holder = 0 WHERE id = ? AND token = ?",
                      {lease.map_id, lease.token});
                })
      .IgnoreError();
}

void Leases::Renew() {
  const absl::MutexLock lock(&mutex_);
  if (held_.empty()) return;
  List ids;
  for (const auto& [key, lease] : held_) ids.Add(key.first);
  std::set<std::pair<int64_t, int64_t>> renewed;
  const absl::Status status =
      pool_.Transact(BeginWriting(), kBriefly, [&](SqlConnection& database) {
        renewed.clear();
        return database.Query(
            absl::StrCat("UPDATE voxhub.maps SET renewed = clock_timestamp() WHERE holder = ?",
                         " AND id = ANY (", kList, ") RETURNING id, token"),
            {holder_, ids.text}, [&renewed](SqlRow& row) {
              const int64_t id = row.Integer();
              renewed.emplace(id, row.Integer());
              return absl::OkStatus();
            });
      });
  if (!status.ok()) return;
  for (const auto& [key, lease] : held_) {
    if (!renewed.contains(key)) lease->lost = true;
  }
}

}  // namespace voxhub::postgres
