#include "storage/postgres/store.h"

#include <atomic>
#include <filesystem>
#include <utility>

#include "proto/status/macros.h"
#include "storage/format_1.h"
#include "storage/map_file.h"
#include "storage/map_tables.h"
#include "storage/postgres/jobs.h"
#include "storage/postgres/journal.h"
#include "storage/postgres/schema.h"
#include "storage/sql_map_store.h"

namespace voxhub::postgres {
namespace {

class Store : public SqlMapStore {
 public:
  Store(std::shared_ptr<Database> database, int64_t map_id)
      : database_(std::move(database)), map_id_(map_id) {}

  absl::Status Load() {
    return ReadWithoutWaiting([this](SqlConnection& connection) {
      ASSIGN_OR_RETURN(voxel_size_m_, ReadVoxelSize(connection));
      return absl::OkStatus();
    });
  }

  double voxel_size_m() const final { return voxel_size_m_; }

  absl::Status CopyTo(const std::filesystem::path& file) final {
    return ReadWithin(database_->options.timeout, [&file](SqlConnection& connection) {
      std::error_code ignored;
      std::filesystem::resize_file(file, 0, ignored);  // Of what an earlier try has left.
      return CopyToMapFile(connection, file);
    });
  }

 protected:
  absl::Status ReadWithoutWaiting(SqlWork work) final { return ReadWithin(kBriefly, work); }

  // A reader that is paused must not keep the map from being deleted.
  absl::Status ReadWithin(absl::Duration timeout, SqlWork work) {
    RETURN_IF_ERROR(CheckUsable());
    return database_->pool.Transact(
        "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;"
        "SET LOCAL idle_in_transaction_session_timeout = '5min';" +
            UseTables(map_id_),
        timeout, work);
  }

  Database& database() const { return *database_; }
  int64_t map_id() const { return map_id_; }

 private:
  const std::shared_ptr<Database> database_;
  const int64_t map_id_;
  double voxel_size_m_ = 0;
};

class HeldStore final : public Store {
 public:
  HeldStore(std::shared_ptr<Database> shared, std::string name, std::shared_ptr<Lease> lease)
      : Store(std::move(shared), lease->map_id),
        name_(std::move(name)),
        lease_(std::move(lease)),
        jobs_(database(), map_id()),
        migrated_(lease_->format_version == kMapFormatVersion) {}

  bool writable() const override { return true; }
  RebuildQueue* rebuild_queue() override { return &jobs_; }

  absl::Status CheckUsable() const override {
    return lease_->lost ? absl::UnavailableError("another server has taken the map over")
                        : absl::OkStatus();
  }

  absl::Status Commit(const MapChanges& changes) override {
    RETURN_IF_ERROR(CheckUsable());
    const absl::MutexLock lock(&commit_mutex_);
    bool is_retry = false;
    const auto write = [&](SqlConnection& connection) {
      // The last holder may have woken after the takeover, begun a commit, and stopped again.
      if (std::exchange(is_retry, true)) {
        ASSIGN_OR_RETURN(
            const int64_t token,
            connection.ReadInteger("SELECT token FROM voxhub.maps WHERE id = ?", {map_id()}));
        if (token != lease_->token) return lease_->Fence(connection);
        RETURN_IF_ERROR(EndOtherWriters(connection, map_id()));
      }
      // A map of an older format is migrated within its first commit, so reading never changes it.
      if (!migrated_) {
        RETURN_IF_ERROR(connection.RunScript("CREATE TABLE IF NOT EXISTS documents" +
                                             ColumnsOfDocuments(SqlDialect::kPostgres)));
        RETURN_IF_ERROR(MigrateFromFormat1(connection));
      }
      RETURN_IF_ERROR(WriteRevision(connection, map_id(), changes));
      RETURN_IF_ERROR(lease_->Fence(connection));
      if (migrated_) return absl::OkStatus();
      return connection.Run("UPDATE voxhub.maps SET format_version = ? WHERE id = ?",
                            {Integer(kMapFormatVersion), map_id()});
    };
    RETURN_IF_ERROR(Announce(database().pool.Transact(
        database().leases.BeginWriting() + database().leases.LockTimeout() + UseTables(map_id()),
        database().options.timeout, write)));
    migrated_ = true;
    return absl::OkStatus();
  }

  absl::Status Destroy() override { return Announce(DestroyMap(database(), *lease_)); }

 private:
  absl::Status Read(SqlWork work) override { return ReadWithin(database().options.timeout, work); }

  absl::Status Announce(const absl::Status& written) {
    if (written.ok()) database().Notify(name_);
    return absl::IsAborted(written) ? CheckUsable() : written;
  }

  const std::string name_;
  const std::shared_ptr<Lease> lease_;
  JobQueue jobs_;
  std::atomic<bool> migrated_;
  absl::Mutex commit_mutex_;
};

class ReplicaStore final : public Store, public MapJournal {
 public:
  using Store::Store;

  bool writable() const override { return false; }
  MapJournal* journal() override { return this; }

  absl::Status CheckUsable() const override {
    return deleted_ ? absl::NotFoundError("the map was deleted") : absl::OkStatus();
  }

  absl::Status Commit(const MapChanges& /*changes*/) override { return Refusal(); }
  absl::Status Destroy() override { return Refusal(); }

  absl::StatusOr<ChangeSet> ReadChanges(Revision after) override {
    ChangeSet change_set;
    RETURN_IF_ERROR(Read([&](SqlConnection& connection) {
      ASSIGN_OR_RETURN(change_set, ReadJournal(connection, after));
      return absl::OkStatus();
    }));
    return change_set;
  }

  absl::StatusOr<std::string> ReadGridOf(Revision made, SubmapId submap, GridPart part) override {
    const auto read = [&](GridPart which) {
      return ReadBlob("grid", kSelectGridOfRevision,
                      {map_id(), Integer(submap), Integer(made), Integer(which)});
    };
    absl::StatusOr<std::string> grid = read(part);
    // A submap of an older format lacks some parts, and every one has its bounds.
    if (!absl::IsNotFound(grid.status()) || deleted_ || read(kBoundsPart).ok()) return grid;
    return absl::UnavailableError("the map has changed meanwhile; try again");
  }

 private:
  static absl::Status Refusal() {
    return absl::FailedPreconditionError("this server only follows the map");
  }

  // The tables of a map that was deleted are missing.
  absl::Status Read(SqlWork work) override {
    absl::Status status = ReadWithoutWaiting(work);
    if (!absl::IsInternal(status)) return status;
    RETURN_IF_ERROR(ReadWithoutWaiting([this](SqlConnection& connection) {
      ASSIGN_OR_RETURN(
          const int64_t id,
          connection.ReadInteger("SELECT id FROM voxhub.maps WHERE id = ?", {map_id()}));
      deleted_ = id == 0;
      return CheckUsable();
    }));
    return status;
  }

  std::atomic<bool> deleted_ = false;
};

absl::StatusOr<std::unique_ptr<MapStore>> Loaded(std::unique_ptr<Store> store) {
  RETURN_IF_ERROR(store->Load());
  return store;
}

}  // namespace

absl::StatusOr<std::unique_ptr<MapStore>> OpenHeldStore(std::shared_ptr<Database> database,
                                                        std::string name,
                                                        std::shared_ptr<Lease> lease) {
  return Loaded(
      std::make_unique<HeldStore>(std::move(database), std::move(name), std::move(lease)));
}

absl::StatusOr<std::unique_ptr<MapStore>> OpenReplicaStore(std::shared_ptr<Database> database,
                                                           int64_t map_id) {
  return Loaded(std::make_unique<ReplicaStore>(std::move(database), map_id));
}

// The lease's row is locked last, or renewals would wait for the map's readers too.
absl::Status DestroyMap(Database& database, Lease& lease) {
  return database.pool.Transact(
      database.leases.BeginWriting(), kBriefly, [&lease](SqlConnection& connection) {
        RETURN_IF_ERROR(DropTables(connection, lease.map_id));
        RETURN_IF_ERROR(lease.Fence(connection));
        return connection.Run("DELETE FROM voxhub.maps WHERE id = ?", {lease.map_id});
      });
}

}  // namespace voxhub::postgres
