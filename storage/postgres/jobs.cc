#include "storage/postgres/jobs.h"

#include <utility>

#include "absl/time/clock.h"
#include "proto/status/macros.h"
#include "storage/checksum.h"
#include "storage/map_rows.h"

namespace voxhub::postgres {
namespace {

// A server that takes longer has lost the job.
constexpr const char* kBeginWork = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '30s'";

// Nothing if the job has none.
absl::StatusOr<std::optional<GridRecord>> ReadResult(SqlConnection& database, JobId job) {
  std::optional<GridRecord> result;
  RETURN_IF_ERROR(database.Query(
      "SELECT submap, part, content FROM voxhub.jobs JOIN voxhub.job_grids ON job = "
      "id WHERE id = ?",
      {Integer(job)}, [&result](SqlRow& row) {
        if (!result) result = GridRecord();
        result->submap = static_cast<SubmapId>(row.Integer());
        std::string& part = result->parts.at(row.Integer());
        ASSIGN_OR_RETURN(const absl::string_view bytes, VerifyChecksum(row.Bytes(), "grid"));
        part = std::string(bytes);
        return absl::OkStatus();
      }));
  return result;
}

absl::Status WriteResult(SqlConnection& database, int64_t job, const GridRecord& result) {
  for (int part = 0; part < kGridPartCount; ++part) {
    RETURN_IF_ERROR(database.Run("INSERT INTO voxhub.job_grids VALUES (?, ?, ?)",
                                 {job, Integer(part), SqlBlob{AddChecksum(result.parts[part])}}));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<JobId> JobQueue::Post(const RebuildOrder& order) {
  int64_t id = 0;
  RETURN_IF_ERROR(database_.pool.Transact("BEGIN", kBriefly, [&](SqlConnection& database) {
    ASSIGN_OR_RETURN(
        id, database.ReadInteger(
                "INSERT INTO voxhub.jobs (map, submap, poster) VALUES (?, ?, ?) RETURNING id",
                {map_id_, Integer(order.submap), database_.leases.holder()}));
    for (const PoseRecord& pose : order.keyframes) {
      RETURN_IF_ERROR(database.Run("INSERT INTO voxhub.job_keyframes VALUES (?, ?, ?, ?)",
                                   {Integer(pose.frame.trajectory), Integer(pose.frame.number),
                                    SqlBlob{EncodePose(pose.submap_T_camera, pose.motion)}, id}));
    }
    return absl::OkStatus();
  }));
  database_.Notify("");
  return JobId{id};
}

std::optional<GridRecord> JobQueue::Collect(JobId job) {
  std::optional<GridRecord> result;
  bool is_over = false;
  const auto look = [&](SqlConnection& database) {
    // An idle server has so long to take it.
    ASSIGN_OR_RETURN(
        const int64_t is_free,
        database.ReadInteger("SELECT id FROM voxhub.jobs WHERE id = ? AND"
                             " (done OR posted < now() - interval '100 ms') FOR UPDATE SKIP LOCKED",
                             {Integer(job)}));
    if (is_free == 0) {
      ASSIGN_OR_RETURN(
          const int64_t exists,
          database.ReadInteger("SELECT id FROM voxhub.jobs WHERE id = ?", {Integer(job)}));
      is_over = exists == 0;
      return absl::OkStatus();
    }
    is_over = true;
    ASSIGN_OR_RETURN(result, ReadResult(database, job));
    return database.Run("DELETE FROM voxhub.jobs WHERE id = ?", {Integer(job)});
  };
  while (database_.pool.Transact("BEGIN", kBriefly, look).ok() && !is_over)
    absl::SleepFor(absl::Milliseconds(20));
  return result;
}

// The writer does the oldest itself.
absl::StatusOr<bool> DoNewestJob(Database& database, Cluster::Work work) {
  int64_t id = 0;
  RETURN_IF_ERROR(database.pool.Transact(kBeginWork, kBriefly, [&](SqlConnection& connection) {
    id = 0;
    std::string map;
    RebuildOrder order;
    RETURN_IF_ERROR(connection.Query(
        "SELECT jobs.id, name, submap FROM voxhub.jobs JOIN voxhub.maps ON maps.id = map"
        " WHERE NOT done AND poster = holder AND poster <> ?"
        " ORDER BY jobs.id DESC LIMIT 1 FOR UPDATE OF jobs SKIP LOCKED",
        {database.leases.holder()}, [&](SqlRow& row) {
          id = row.Integer();
          map = std::string(row.Bytes());
          order.submap = static_cast<SubmapId>(row.Integer());
          return absl::OkStatus();
        }));
    if (id == 0) return absl::OkStatus();
    RETURN_IF_ERROR(Select(connection,
                           "SELECT trajectory, frame, 0::BIGINT, ?, submap_T_camera, 1::BIGINT"
                           " FROM voxhub.job_keyframes WHERE job = ? ORDER BY trajectory, frame",
                           {Integer(order.submap), id}, order.keyframes));
    if (const absl::StatusOr<GridRecord> result = work(map, order); result.ok())
      RETURN_IF_ERROR(WriteResult(connection, id, *result));
    return connection.Run("UPDATE voxhub.jobs SET done = true WHERE id = ?", {id});
  }));
  return id != 0;
}

}  // namespace voxhub::postgres
