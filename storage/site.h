// This is what people have added to a map, and done to it. docs/site.md explains each part.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "storage/records.h"

namespace voxhub {

// A zone is a prism that stands on the xy plane of its anchor.
struct Zone {
  std::vector<Eigen::Vector2d> outline;
  double height_m = 0;  // With 0 it has all heights, also those below the anchor.
  bool keep_out = false;
};

struct SurveyedPosition {
  Eigen::Vector3d position = Eigen::Vector3d::Zero();
  double sigma_m = 0;
};

// An anchor is kept relative to frames, and so follows whatever corrects their poses.
struct Anchor {
  struct Tie {
    FrameId frame;
    Eigen::Isometry3d camera_T_anchor;
  };

  std::vector<Tie> ties;  // A tag that was surveyed and never seen has none.
  std::optional<Zone> zone;
  std::optional<SurveyedPosition> survey;
};

// The anchor of an AprilTag has this and its id for a name, and its sightings for ties.
inline constexpr const char* kTagPrefix = "tag:";

// The image's top left corner is the anchor's origin, and its rows run along the anchor's x.
struct FloorPlan {
  Anchor anchor;
  double pixel_m = 0;
};

// The numbers are those of voxhub.v1.Standing, and are stored.
enum class Standing { kNormal = 0, kQuarantined = 1, kAccepted = 2, kDropped = 3 };

inline bool IsExcluded(Standing standing) {
  return standing == Standing::kQuarantined || standing == Standing::kDropped;
}

struct HistoryEntry {
  uint64_t number = 0;
  std::string what;
  std::string who;
  int64_t unix_ns = 0;
  bool is_undoable = false;
  bool is_undone = false;
};

struct Site {
  Standing StandingOf(TrajectoryId trajectory) const;
  bool Excludes(TrajectoryId trajectory) const { return IsExcluded(StandingOf(trajectory)); }
  std::set<TrajectoryId> StreamsWith(Standing standing) const;
  std::set<TrajectoryId> ExcludedStreams() const;
  bool HasTags() const;

  std::map<std::string, Anchor> anchors;
  std::optional<FloorPlan> floor_plan;
  std::map<TrajectoryId, Standing> standings;
  std::set<TrajectoryId> updates;  // These streams localized, and stored only what had changed.
  std::vector<HistoryEntry> history;
};

std::string EncodeSite(const Site& site);
absl::StatusOr<Site> DecodeSite(absl::string_view bytes);

}  // namespace voxhub
