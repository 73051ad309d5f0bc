#include "server/query/live_robots.h"
#include "proto/steady_clock.h"

#include <algorithm>
#include <utility>

namespace voxhub {

void LiveRobots::Entry::Move(TrajectoryId component, TrackingState state,
                             const Eigen::Isometry3d& map_T_camera, const DynamicMask& dynamic_mask,
                             LiveRobot::Figure figure) {
  constexpr double kFading = 0.1;
  const absl::MutexLock lock(&mutex_);
  robot_.component = component;
  robot_.state = state;
  robot_.map_T_camera = map_T_camera;
  robot_.dynamic_mask = dynamic_mask;
  robot_.figure = std::move(figure);
  const absl::Time now = SteadyNow();
  interval_s_ += (absl::ToDoubleSeconds(now - std::exchange(last_, now)) - interval_s_) *
                 (interval_s_ == 0 ? 1 : kFading);
}

std::shared_ptr<LiveRobots::Entry> LiveRobots::Add(const std::string& map, const std::string& name,
                                                   TrajectoryId trajectory) {
  auto entry = std::make_shared<Entry>();
  entry->map_ = map;
  entry->robot_ = {name, trajectory};
  const absl::MutexLock lock(&mutex_);
  std::erase_if(entries_, [](const std::weak_ptr<Entry>& other) { return other.expired(); });
  entries_.push_back(entry);
  return entry;
}

std::vector<LiveRobot> LiveRobots::RobotsOf(const std::string& map) {
  std::vector<LiveRobot> robots;
  const absl::MutexLock lock(&mutex_);
  for (const std::weak_ptr<Entry>& listed : entries_) {
    const std::shared_ptr<Entry> entry = listed.lock();
    if (!entry || entry->map_ != map) continue;
    const absl::MutexLock entry_lock(&entry->mutex_);
    // The rate of a robot that has fallen silent fades too.
    const double interval_s =
        std::max(entry->interval_s_, absl::ToDoubleSeconds(SteadyNow() - entry->last_) / 2);
    robots.emplace_back(entry->robot_).rate_hz = entry->interval_s_ > 0 ? 1 / interval_s : 0;
  }
  return robots;
}

}  // namespace voxhub
