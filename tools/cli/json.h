#pragma once

#include <nlohmann/json.hpp>
#include <string>

#include "tools/evaluation/trajectory_error.h"

namespace voxhub {

using Json = nlohmann::ordered_json;

inline Json ToJson(const TrajectoryError& error) {
  return {{"poses", error.pose_count},
          {"path_length_m", error.path_length_m},
          {"ate_rmse_m", error.ate_rmse_m},
          {"ate_median_m", error.ate_median_m},
          {"ate_max_m", error.ate_max_m},
          {"rpe_rmse_m", error.rpe_rmse_m},
          {"rpe_rmse_deg", error.rpe_rmse_deg},
          {"drift_m_per_m", error.drift_m_per_m ? Json(*error.drift_m_per_m) : Json()}};
}

// tx ty tz qx qy qz qw
inline Json ToJson(const Eigen::Isometry3d& pose) {
  const Eigen::Vector3d t = pose.translation();
  const Eigen::Quaterniond q(pose.linear());
  return {t.x(), t.y(), t.z(), q.x(), q.y(), q.z(), q.w()};
}

inline std::string ToText(const Json& json) {
  return json.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace) + "\n";
}

}  // namespace voxhub
