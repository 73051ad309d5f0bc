#include "server/query/planning_options.h"

#include "proto/steady_clock.h"

namespace voxhub {

TrajectoryId ComponentNamed(const Map& map, TrajectoryId member) {
  if (member != TrajectoryId{}) return map.CorrectionOf(member).component;
  // A robot that has mapped nothing yet may still see something.
  const TrajectoryId first = map.FirstComponent();
  return first == TrajectoryId{} ? kFirstTrajectory : first;
}

LiveObstaclePoints FindLiveObstacles(const PlanningOptions& options, const Region& region,
                                     MergedOccupancy& space,
                                     const std::optional<Eigen::Isometry3d>& map_T_frame) {
  // A camera sees only the front of an obstacle, which is taken to reach this far back.
  constexpr double kThicknessM = 0.1;
  if (!options.live) return {};
  const LiveObstacles::Found found = options.live->Find(
      region.component, map_T_frame ? Everywhere() : region.box, options.robot, SteadyNow());
  const Eigen::Isometry3d frame_T_map =
      map_T_frame.value_or(Eigen::Isometry3d::Identity()).inverse();
  LiveObstaclePoints obstacles{.robot_stamp_ns = found.robot_stamp_ns};
  for (const LivePoint& live : found.points) {
    const Eigen::Vector3d point = frame_T_map * live.point;
    if (!region.box.contains(point) || space.HasSurfaceAt(point, live.tolerance_m)) continue;
    obstacles.points.push_back(point);
    obstacles.points.push_back(frame_T_map * (live.point + kThicknessM * live.ray));
    if (live.is_of_laser)
      obstacles.of_lasers.insert(obstacles.of_lasers.end(), obstacles.points.end() - 2,
                                 obstacles.points.end());
  }
  return obstacles;
}

}  // namespace voxhub
