// These are the edits of a map. voxhub.v1.EditMapRequest describes each.
#pragma once

#include <Eigen/Geometry>
#include <map>
#include <optional>
#include <string>
#include <variant>

#include "server/map/map.h"

namespace voxhub {

struct DropEdit {
  TrajectoryId trajectory{};
};

struct AcceptEdit {
  TrajectoryId trajectory{};
};

struct EraseEdit {
  Region region;
};

struct RejectLoopEdit {
  NodeId from;
  NodeId to;
};

struct AddLoopEdit {
  FrameId frame;
  Eigen::Isometry3d map_T_camera;
  TrajectoryId component{};
};

struct OriginEdit {
  Eigen::Isometry3d old_T_new;
  TrajectoryId component{};
};

struct SurveyEdit {
  std::map<std::string, std::optional<SurveyedPosition>> anchors;
};

struct UndoEdit {};

using Edit = std::variant<DropEdit, AcceptEdit, EraseEdit, RejectLoopEdit, AddLoopEdit, OriginEdit,
                          SurveyEdit, UndoEdit>;

}  // namespace voxhub
