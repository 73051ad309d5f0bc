#include "storage/postgres/catalog.h"

#include <filesystem>
#include <utility>

#include "absl/time/clock.h"
#include "proto/status/macros.h"
#include "storage/map_file.h"
#include "storage/map_tables.h"
#include "storage/postgres/jobs.h"
#include "storage/postgres/journal.h"
#include "storage/postgres/schema.h"
#include "storage/postgres/store.h"

namespace voxhub::postgres {
namespace {

class Catalog final : public Cluster {
 public:
  Catalog(const CatalogOptions& options, std::string description)
      : database_(std::make_shared<Database>(options)), description_(std::move(description)) {}

  std::string Describe() const override { return description_; }

  absl::StatusOr<std::vector<std::string>> Names() override {
    std::vector<std::string> names;
    RETURN_IF_ERROR(Transact([&names](SqlConnection& connection) {
      names.clear();
      return connection.Query("SELECT name FROM voxhub.maps", {}, [&names](SqlRow& row) {
        names.emplace_back(row.Bytes());
        return absl::OkStatus();
      });
    }));
    return names;
  }

  absl::StatusOr<std::unique_ptr<MapStore>> Open(const std::string& name) override {
    ASSIGN_OR_RETURN(std::shared_ptr<Lease> lease, Take(name));
    return OpenHeldStore(database_, name, std::move(lease));
  }

  absl::StatusOr<std::unique_ptr<MapStore>> Follow(const std::string& name) override {
    ASSIGN_OR_RETURN(const int64_t id, IdOf(name));
    return OpenReplicaStore(database_, id);
  }

  absl::Status Create(const std::string& name, double voxel_size_m) override {
    return Add(name, [voxel_size_m](SqlConnection& connection) {
      return PutRow(connection, "map", {voxel_size_m});
    });
  }

  absl::Status Import(const std::string& name, TempFile temp) override {
    return Add(name,
               [&temp](SqlConnection& connection) { return CopyFromMapFile(temp, connection); });
  }

  absl::StatusOr<TempFile> StartImport() override {
    std::error_code error;
    const std::filesystem::path folder = std::filesystem::temp_directory_path(error);
    if (error) return absl::FailedPreconditionError("the server's TMPDIR is no folder");
    TempFile::RemoveAbandoned(folder);
    return TempFile::Create(folder);
  }

  absl::Status Discard(const std::string& name) override {
    ASSIGN_OR_RETURN(const std::shared_ptr<Lease> lease, Take(name));
    return DestroyMap(*database_, *lease);
  }

  Notices AwaitNotices(absl::Duration timeout) override {
    const absl::StatusOr<std::vector<std::string>> payloads = Listen(timeout);
    if (!payloads.ok()) {
      listener_ = nullptr;
      absl::SleepFor(timeout);
      return {};
    }
    Notices notices{{payloads->begin(), payloads->end()}};
    notices.has_jobs = notices.changed_maps.erase("") > 0;
    return notices;
  }

  absl::StatusOr<bool> DoJob(Work work) override { return DoNewestJob(*database_, work); }

  absl::Status CollectGarbage() override {
    return Transact([](SqlConnection& connection) {
      return connection.RunScript(
          "DELETE FROM voxhub.old_grids WHERE replaced < now() - interval '15 min';"
          "DELETE FROM voxhub.jobs WHERE id IN (SELECT id FROM voxhub.jobs"
          " WHERE posted < now() - interval '1 h' FOR UPDATE SKIP LOCKED)");
    });
  }

 private:
  // Robots try again by themselves, and nobody else should be kept waiting.
  absl::Status Transact(SqlWork work) { return database_->pool.Transact("BEGIN", kBriefly, work); }

  // Of a map that this program can read.
  absl::StatusOr<int64_t> IdOf(const std::string& name) {
    absl::StatusOr<int64_t> id = absl::NotFoundError("no such map");
    RETURN_IF_ERROR(Transact([&](SqlConnection& connection) {
      return connection.Query("SELECT id, format_version FROM voxhub.maps WHERE name = ?", {name},
                              [&id](SqlRow& row) {
                                id = row.Integer();
                                return CheckFormatVersion(row.Integer());
                              });
    }));
    return id;
  }

  absl::StatusOr<std::shared_ptr<Lease>> Take(const std::string& name) {
    RETURN_IF_ERROR(IdOf(name).status());
    return database_->leases.Take(name, database_->options.address());
  }

  // `fill` gets the new tables.
  absl::Status Add(const std::string& name, SqlWork fill) {
    return Transact([&](SqlConnection& connection) {
      RETURN_IF_ERROR(AddMap(connection, name));
      RETURN_IF_ERROR(fill(connection));
      return StartJournal(connection);
    });
  }

  absl::StatusOr<std::vector<std::string>> Listen(absl::Duration timeout) {
    if (!listener_) {
      ASSIGN_OR_RETURN(listener_, Connection::Open(database_->options.url));
      RETURN_IF_ERROR(listener_->RunScript(absl::StrCat("LISTEN ", kChannel)));
    }
    return listener_->AwaitNotices(timeout);
  }

  const std::shared_ptr<Database> database_;
  const std::string description_;
  std::unique_ptr<Connection> listener_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Cluster>> OpenCatalog(const CatalogOptions& options) {
  ASSIGN_OR_RETURN(const std::unique_ptr<Connection> connection, Connection::Open(options.url));
  RETURN_IF_ERROR(connection->Transaction("BEGIN", [&] { return MakeSharedTables(*connection); }));
  return std::make_unique<Catalog>(options, connection->Describe());
}

}  // namespace voxhub::postgres
