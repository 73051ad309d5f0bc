// The tables of a map, and its records as their rows. docs/storage.md describes them.
#pragma once

#include <string>
#include <utility>

#include "absl/status/status.h"
#include "storage/map_store.h"
#include "storage/sqlite_database.h"

namespace voxhub {

extern const char* const kSchema;

template <typename Number>
SqlValue Integer(Number number) {
  return static_cast<int64_t>(number);
}

absl::Status Insert(SqliteDatabase& database, const TrajectoryRecord& r);
absl::Status Insert(SqliteDatabase& database, const SubmapRecord& r);
absl::Status Insert(SqliteDatabase& database, const PoseRecord& r);
absl::Status Insert(SqliteDatabase& database, const KeyframeRecord& r);
absl::Status Insert(SqliteDatabase& database, const MoversRecord& r);
absl::Status Insert(SqliteDatabase& database, const FeatureRecord& r);
absl::Status Insert(SqliteDatabase& database, const GridRecord& r);
absl::Status Insert(SqliteDatabase& database, const LinkRecord& r);

absl::Status Insert(SqliteDatabase& database,
                    const std::pair<const TrajectoryId, std::string>& bookmark);

absl::Status Remove(SqliteDatabase& database, const LinkId& id);
absl::Status Remove(SqliteDatabase& database, FrameId keyframe);
absl::Status Remove(SqliteDatabase& database, SubmapId submap);

// Each takes the columns of its table in order, and then those that are named here.
absl::Status Parse(SqlRow row, TrajectorySummary& summary);  // The counts of poses and keyframes.
absl::Status Parse(SqlRow row, SubmapRecord& r);
absl::Status Parse(SqlRow row, PoseRecord& r);
absl::Status Parse(SqlRow row, PlacedPose& r);  // map_T_submap.
absl::Status Parse(SqlRow row, KeyframeRecord& r);
absl::Status Parse(SqlRow row, ShotRecord& r);
absl::Status Parse(SqlRow row, LinkRecord& r);

}  // namespace voxhub
