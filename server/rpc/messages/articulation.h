// Joints and what is estimated of them, to and from the wire. What comes in is checked.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "server/calibration/calibration.h"
#include "server/frontend/estimate.h"
#include "server/kinematics/articulation.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub {

// Null for a rigid robot. `sensors` are those of `open`.
absl::StatusOr<std::shared_ptr<const Articulation>> ArticulationOf(const v1::OpenStream& open,
                                                                   const Sensors& sensors);

v1::Posture ToProto(const Posture& posture, const Eigen::Isometry3d& map_T_base,
                    const KinematicTree& tree);
v1::Calibration ToProto(const Calibration& calibration);

}  // namespace voxhub
