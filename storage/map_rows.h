// A map's records as the rows of its tables.
#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "storage/map_store.h"
#include "storage/sql.h"

namespace voxhub {

// Within a transaction.
absl::Status WriteChanges(SqlConnection& database, const MapChanges& changes);

// Returns what a column holds. A camera's pose is followed by its motion, unless that is all 0.
std::string EncodePose(const Eigen::Isometry3d& pose, const FrameMotion& motion = {});

// Each takes the columns of its table in order, and then those that are named here.
absl::Status Parse(SqlRow& row, TrajectoryRecord& r);
absl::Status Parse(SqlRow& row, TrajectorySummary& summary);  // The counts of poses and keyframes.
absl::Status Parse(SqlRow& row, SubmapRecord& r);
absl::Status Parse(SqlRow& row, PoseRecord& r);
absl::Status Parse(SqlRow& row, PlacedPose& r);  // map_T_submap.
absl::Status Parse(SqlRow& row, KeyframeRecord& r);
absl::Status Parse(SqlRow& row, SecondaryImages& r);
absl::Status Parse(SqlRow& row, ConstraintRecord& r);

template <typename Record>
absl::Status Select(SqlConnection& database, const std::string& sql, SqlValues parameters,
                    std::vector<Record>& records) {
  records.clear();
  return database.Query(sql, parameters,
                        [&records](SqlRow& row) { return Parse(row, records.emplace_back()); });
}

}  // namespace voxhub
