// What a robot tells the loop closer. Its links are with the map's writer already.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <variant>
#include <vector>

#include "storage/records.h"

namespace voxhub {

struct SubmapOpened {
  SubmapId submap{};
  Eigen::Isometry3d own_T_submap;
  std::optional<SubmapId> also_tracked;
  LinkRecord attachment;
};

struct SubmapFinished {
  SubmapId submap{};
};

struct KeyframeTaken {
  PoseRecord pose;
  Eigen::Isometry3d own_T_camera;
  std::vector<LinkRecord> links;
  // Dropped if the loop closer is far behind. The keyframe then looks for no loops.
  std::optional<KeyframeRecord> images;
};

struct StreamEnded {
  // The robot may be back at once, so no work is done that would keep it waiting.
  bool broken = false;
};

using Report = std::variant<SubmapOpened, SubmapFinished, KeyframeTaken, StreamEnded>;

}  // namespace voxhub
