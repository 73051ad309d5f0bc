#pragma once

#include <Eigen/Geometry>
#include <map>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/map_store.h"
#include "storage/site.h"

namespace voxhub {

// This is what it takes to undo one edit, beside its mask layers and its saved grids.
struct UndoRecord {
  // The numbers are stored.
  enum class Kind { kStanding = 1, kErase = 2, kLoops = 3, kOrigin = 4, kSurvey = 5 };

  static absl::StatusOr<UndoRecord> Read(MapStore& store, uint64_t edit);
  void Store(uint64_t edit, MapChanges& changes) const;

  Kind kind = Kind::kStanding;
  // This is the stream whose standing was changed, or names the component that was moved or joined.
  TrajectoryId trajectory{};
  Standing standing = Standing::kNormal;
  Eigen::Isometry3d old_T_new = Eigen::Isometry3d::Identity();
  std::vector<ConstraintRecord> added;
  // All of these are as they were before the edit.
  std::vector<ConstraintRecord> replaced;
  std::map<TrajectoryId, Eigen::Isometry3d> origins;  // Each component has one.
  std::map<std::string, SurveyedPosition> surveys;
};

}  // namespace voxhub
