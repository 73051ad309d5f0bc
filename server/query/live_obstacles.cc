#include "server/query/live_obstacles.h"

#include <algorithm>
#include <deque>

#include "absl/container/flat_hash_map.h"
#include "proto/steady_clock.h"
#include "server/geometry/se3.h"
#include "server/map/layers/cells.h"
#include "server/map/layers/frustum.h"
#include "server/sensors/reference_view.h"

namespace voxhub {

class LiveObstacles::Observer {
 public:
  Observer(std::string robot, std::string stream_id, const ObstacleOptions& options)
      : robot(std::move(robot)), stream_id(std::move(stream_id)), options(options) {}

  // A point fades by the robot's clock, which goes on by the server's when the robot falls silent.
  double ClockAt(absl::Time now) const {
    return clock_s + std::max(absl::ToDoubleSeconds(now - time), 0.0);
  }
  bool HasFaded(absl::Time now) const { return ClockAt(now) - clock_s > options.lifetime_s; }

  void MoveTo(const Observation& observation) {
    constexpr double kTrackIntervalS = 0.1;
    if (stamp_ns) {
      // The stamps may be set back, or stand still while a simulation pauses.
      constexpr double kMaxJitterS = 1;
      clock_s += std::max({ToSeconds(observation.stamp_ns - *stamp_ns),
                           absl::ToDoubleSeconds(observation.time - time) - kMaxJitterS, 0.0});
    }
    time = observation.time;
    stamp_ns = observation.stamp_ns;
    component = observation.component;
    map_T_local = observation.map_T_local;
    if (track.size() > 1 &&
        track.back().clock_s - track[track.size() - 2].clock_s < kTrackIntervalS)
      track.pop_back();
    track.push_back({clock_s, observation.base});
    while (clock_s - track.front().clock_s > options.lifetime_s) track.pop_front();
  }

  // `free_range` may be empty.
  void ClearAndFade(const gpu::FreeRangeImage& free_range, const Eigen::Isometry3d& local_T_camera,
                    absl::Time now) {
    const Eigen::Isometry3f camera_T_local = local_T_camera.inverse().cast<float>();
    const double oldest_s = ClockAt(now) - options.lifetime_s;
    bounds.setEmpty();
    absl::erase_if(cells, [&](const auto& entry) {
      const Cell& cell = entry.second;
      if (cell.clock_s < oldest_s || IsClear(free_range, camera_T_local * cell.point)) return true;
      bounds.extend(cell.point);
      return false;
    });
  }

  void Insert(const DepthScan& scan, double range_m) {
    // This bounds what a camera that jumps about can add.
    constexpr size_t kMaxCells = 400'000;
    // A point is off by its noise, by the errors of the pose and the map, and by a camera's warp.
    constexpr float kSigmas = 3;
    constexpr float kPoseErrorM = 0.04f;
    constexpr float kWarpShare = 0.015f;
    const Eigen::Isometry3f local_T_camera = scan.local_T_camera.cast<float>();
    for (const Eigen::Vector3f& in_camera : scan.points) {
      const float z = in_camera.z();
      if (z > range_m || cells.size() >= kMaxCells) continue;
      const Eigen::Vector3f point = local_T_camera * in_camera;
      const CellIndex index = CellAt(point.cast<double>(), kFineCellM);
      cells[KeyOf(index)] = {point, point - local_T_camera.translation(),
                             kSigmas * scan.noise.SigmaM(z) + kPoseErrorM + kWarpShare * z, clock_s,
                             scan.is_of_laser};
      bounds.extend(point);
    }
  }

  // Returns whether its body is at a point of the map, or was there so long ago.
  bool Covers(const LivePoint& live, double age_s, absl::Time now) const {
    // The frames of two robots take different times to get here.
    constexpr double kMaxSkewS = 0.5;
    const double then_s = ClockAt(now) - age_s;
    return std::ranges::any_of(track, [&](const Position& position) {
      return (std::abs(position.clock_s - then_s) < kMaxSkewS || &position == &track.back()) &&
             (map_T_local * position.base - live.point).head<2>().norm() <
                 options.body_radius_m + live.tolerance_m;
    });
  }

  struct Cell {
    Eigen::Vector3f point;
    Eigen::Vector3f ray;
    float tolerance_m = 0;
    double clock_s = 0;
    bool is_of_laser = false;
  };
  struct Position {
    double clock_s = 0;
    Eigen::Vector3d base;
  };

  const std::string robot;
  const std::string stream_id;
  const ObstacleOptions options;

  // These are of its last frame.
  absl::Time time = SteadyNow();
  std::optional<int64_t> stamp_ns;
  double clock_s = 0;
  TrajectoryId component{};
  Eigen::Isometry3d map_T_local = Eigen::Isometry3d::Identity();

  absl::flat_hash_map<uint64_t, Cell> cells;
  Eigen::AlignedBox3f bounds;
  std::deque<Position> track;

 private:
  // Cells that are 100 km apart share a key, which no robot sees within a lifetime.
  static uint64_t KeyOf(const CellIndex& index) {
    constexpr int kBits = 21;
    uint64_t key = 0;
    for (const int i : index) key = key << kBits | (static_cast<uint32_t>(i) & ((1u << kBits) - 1));
    return key;
  }
};

std::shared_ptr<LiveObstacles::Observer> LiveObstacles::AddObserver(
    const std::string& robot, const std::string& stream_id, const ObstacleOptions& options) {
  const absl::MutexLock lock(&mutex_);
  return observers_.emplace_back(std::make_shared<Observer>(robot, stream_id, options));
}

void LiveObstacles::Add(Observer& observer, const Observation& observation) {
  constexpr double kMaxGuessedRangeM = 1.5;
  const absl::MutexLock lock(&mutex_);
  ++version_;
  observer.MoveTo(observation);
  bool has_faded_own = false;
  for (const DepthScan& scan : observation.scans) {
    if (observation.is_guessed || scan.free_range.range_m.empty()) continue;
    for (const std::shared_ptr<Observer>& other : observers_) {
      if (other->component != observer.component) continue;
      const Eigen::Isometry3d local_T_camera =
          other->map_T_local.inverse() * observer.map_T_local * scan.local_T_camera;
      const Eigen::AlignedBox3d view =
          FrustumBounds(scan.free_range.camera, local_T_camera, gpu::kMaxDepthM);
      if (!view.intersects(other->bounds.cast<double>())) continue;
      other->ClearAndFade(scan.free_range, local_T_camera, observation.time);
      has_faded_own |= other.get() == &observer;
    }
  }
  if (!has_faded_own) observer.ClearAndFade({}, Eigen::Isometry3d::Identity(), observation.time);
  for (const DepthScan& scan : observation.scans)
    observer.Insert(scan, observation.is_guessed ? kMaxGuessedRangeM : INFINITY);
}

// A stream that has resumed has two observers, and the later is the one that moves.
const LiveObstacles::Observer* LiveObstacles::OnlyRobotNamed(const std::string& robot,
                                                             absl::Time now) const {
  const Observer* found = nullptr;
  for (const std::shared_ptr<Observer>& observer : observers_) {
    if (robot.empty() || observer->robot != robot || !observer->stamp_ns || observer->HasFaded(now))
      continue;
    if (found != nullptr && (found->stream_id != observer->stream_id || found->stream_id.empty()))
      return nullptr;
    found = observer.get();
  }
  return found;
}

LiveObstacles::Found LiveObstacles::Find(TrajectoryId component, const Eigen::AlignedBox3d& box,
                                         const std::string& robot, absl::Time now) const {
  const absl::ReaderMutexLock lock(&mutex_);
  Found found;
  const Observer* self = OnlyRobotNamed(robot, now);
  Eigen::AlignedBox3d near_self;
  if (self != nullptr && self->component == component) {
    found.robot_stamp_ns = self->stamp_ns;
    for (const Observer::Position& position : self->track)
      near_self.extend(self->map_T_local * position.base);
  }
  for (const std::shared_ptr<Observer>& observer : observers_) {
    if (observer->component != component ||
        !Transformed(observer->bounds.cast<double>(), observer->map_T_local).intersects(box))
      continue;
    const double clock_s = observer->ClockAt(now);
    const bool may_see_self = !near_self.isEmpty() && observer->robot != robot;
    for (const auto& [key, cell] : observer->cells) {
      const double age_s = clock_s - cell.clock_s;
      const Eigen::Vector3d point = observer->map_T_local * cell.point.cast<double>();
      if (age_s > observer->options.lifetime_s || !box.contains(point)) continue;
      const LivePoint live{point,
                           observer->map_T_local.linear() * cell.ray.cast<double>().normalized(),
                           cell.tolerance_m, cell.is_of_laser};
      const Eigen::Vector3d level(point.x(), point.y(), near_self.min().z());
      if (!may_see_self ||
          near_self.exteriorDistance(level) > self->options.body_radius_m + live.tolerance_m ||
          !self->Covers(live, age_s, now))
        found.points.push_back(live);
    }
  }
  return found;
}

uint64_t LiveObstacles::version() const {
  const absl::ReaderMutexLock lock(&mutex_);
  return version_;
}

bool LiveObstacles::Prune(absl::Time now) {
  const absl::MutexLock lock(&mutex_);
  std::erase_if(observers_, [now](const std::shared_ptr<Observer>& observer) {
    return observer.use_count() == 1 && (observer->cells.empty() || observer->HasFaded(now));
  });
  return !observers_.empty();
}

std::shared_ptr<LiveObstacles> LiveObstacleLayers::Of(const std::string& map) {
  const absl::MutexLock lock(&mutex_);
  std::erase_if(layers_, [now = SteadyNow()](const auto& entry) {
    return !entry.second->Prune(now) && entry.second.use_count() == 1;
  });
  std::shared_ptr<LiveObstacles>& layer = layers_[map];
  if (!layer) layer = std::make_shared<LiveObstacles>();
  return layer;
}

void LiveObstacleLayers::Forget(const std::string& map) {
  const absl::MutexLock lock(&mutex_);
  layers_.erase(map);
}

}  // namespace voxhub
