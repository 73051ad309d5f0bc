// These calls keep a site's map in order. voxhub/v1/site_service.proto describes each field.
#pragma once

#include <Eigen/Geometry>
#include <array>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "voxhub/connection.h"

namespace voxhub::client {

struct HistoryEntry {
  uint64_t number = 0;
  std::string what;
  std::string who;
  std::chrono::system_clock::time_point time;
  bool is_undoable = false;
  bool is_undone = false;
};

enum class Standing { kNormal = 0, kQuarantined = 1, kAccepted = 2, kDropped = 3 };

struct StreamReport {
  uint32_t trajectory_id = 0;
  std::string robot;
  uint32_t component = 0;
  Standing standing = Standing::kNormal;
  bool is_update = false;
  std::optional<std::chrono::system_clock::time_point> started;
  int64_t first_stamp_ns = 0;
  int64_t last_stamp_ns = 0;
  uint64_t frame_count = 0;
  uint64_t odometry_only_count = 0;
  uint64_t lost_count = 0;
  std::vector<std::string> warnings;
};

struct SiteDescription {
  std::vector<StreamReport> streams;
  std::vector<HistoryEntry> history;  // The oldest comes first.
  bool may_edit = false;
  bool has_floor_plan = false;
};

struct Loop {
  struct End {
    uint32_t trajectory_id = 0;
    uint64_t frame_number = 0;
    Eigen::Vector3d position;
  };

  std::string name;
  std::array<End, 2> ends;
  double residual_m = 0;
  double residual_rad = 0;
  double chi_square = 0;
};

struct Anchor {
  std::string name;
  Eigen::Isometry3d map_T_anchor = Eigen::Isometry3d::Identity();
  uint32_t component = 0;
  // A zone has corners in the anchor's frame, and reaches this far up from it, or with 0 has all
  // heights.
  std::vector<Eigen::Vector2d> outline;
  double height_m = 0;
  bool keep_out = false;
  std::optional<Eigen::Vector3d> surveyed_position;  // The server sets this.
};

struct SurveyedPoint {
  std::string name;                         // It is an anchor's, or such as "tag:7".
  std::optional<Eigen::Vector3d> position;  // Without it, an earlier survey is withdrawn.
  std::optional<double> sigma_m;
};

// A pixel of a floor plan, from its top left corner, lies at a point of the map.
struct PlanMatch {
  Eigen::Vector2d pixel;
  Eigen::Vector3d point;
};

struct FloorPlan {
  std::string image;
  Eigen::Isometry3d map_T_plan;  // Pixel (u, v) lies at (u, -v, 0) times `pixel_m` in it.
  double pixel_m = 0;
  uint32_t component = 0;
};

// It ends when it is destroyed.
class AnchorWatch {
 public:
  virtual ~AnchorWatch() = default;
  // This is an error once the watch has ended, as it does when the link breaks.
  virtual absl::Status status() const = 0;
};

// This is one map of a server. Any thread may use it.
class Site {
 public:
  // The history has `author` beside the name of the connection's token.
  Site(Connection connection, std::string map, std::string author = "");

  // These edits need the right of an admin. Each is atomic, and returns when it is stored.
  absl::StatusOr<HistoryEntry> Drop(uint32_t trajectory_id) const;
  absl::StatusOr<HistoryEntry> Accept(uint32_t trajectory_id) const;
  absl::StatusOr<HistoryEntry> Erase(const Eigen::AlignedBox3d& region,
                                     uint32_t component = 0) const;
  absl::StatusOr<HistoryEntry> RejectLoop(const std::string& name) const;
  // The frame, or with 0 the trajectory's first, was about at this pose in the component.
  absl::StatusOr<HistoryEntry> AddLoop(uint32_t trajectory_id, uint64_t frame_number,
                                       const Eigen::Isometry3d& map_T_camera,
                                       uint32_t component = 0) const;
  absl::StatusOr<HistoryEntry> SetOrigin(const Eigen::Isometry3d& old_T_new,
                                         uint32_t component = 0) const;
  absl::StatusOr<HistoryEntry> Survey(std::span<const SurveyedPoint> points) const;
  absl::StatusOr<HistoryEntry> Undo() const;

  absl::StatusOr<SiteDescription> Describe() const;
  // The one that fits worst comes first.
  absl::StatusOr<std::vector<Loop>> ListLoops(uint32_t component = 0) const;
  // Returns a JPEG file.
  absl::StatusOr<std::string> ReadKeyframePicture(uint32_t trajectory_id,
                                                  uint64_t frame_number) const;

  absl::Status SetAnchor(const Anchor& anchor) const;
  absl::Status DeleteAnchor(const std::string& name) const;
  absl::StatusOr<std::vector<Anchor>> ListAnchors() const;
  // Calls `on_change` with all anchors before it returns, and then on a thread of the library
  // whenever one has come, gone or moved.
  absl::StatusOr<std::unique_ptr<AnchorWatch>> WatchAnchors(
      std::function<void(const std::vector<Anchor>&)> on_change) const;

  // `image` is a PNG or JPEG file, with two matches. An empty one removes the plan.
  absl::Status SetFloorPlan(const std::string& image, std::span<const PlanMatch> matches,
                            uint32_t component = 0) const;
  absl::StatusOr<FloorPlan> ReadFloorPlan(bool with_image = true) const;

 private:
  Connection connection_;
  std::string map_;
  std::string author_;
};

}  // namespace voxhub::client
