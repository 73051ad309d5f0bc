// A map's records as the rows of its tables.
#pragma once

#include <concepts>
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
absl::Status Parse(SqlRow& row, DocumentKey& key);

// These name a record in messages, by its key alone.
std::string NameOf(const TrajectoryRecord& r);
std::string NameOf(const SubmapRecord& r);
std::string NameOf(const PoseRecord& r);
inline std::string NameOf(const PlacedPose& r) { return NameOf(r.pose); }
std::string NameOf(const ConstraintRecord& r);

// A map can do without one of these.
template <typename Record>
concept Dispensable = std::same_as<Record, SubmapRecord> || std::same_as<Record, PoseRecord> ||
    std::same_as<Record, PlacedPose> || std::same_as<Record, ConstraintRecord>;

// A dispensable record that is damaged is left out, and its name goes to `on_damage`.
template <typename Record>
absl::Status Select(SqlConnection& database, const std::string& sql, SqlValues parameters,
                    std::vector<Record>& records, const DamageReport& on_damage = nullptr) {
  records.clear();
  return database.Query(sql, parameters, [&](SqlRow& row) {
    absl::Status status = Parse(row, records.emplace_back());
    if constexpr (Dispensable<Record>) {
      if (status.ok()) return status;
      if (on_damage) on_damage(NameOf(records.back()));
      records.pop_back();
      return absl::OkStatus();
    }
    return status;
  });
}

}  // namespace voxhub
