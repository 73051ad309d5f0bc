#include "server/service/read_replica.h"

#include <utility>

#include "absl/time/clock.h"
#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_verification.h"
#include "server/map/reintegration.h"

namespace voxhub {
namespace {

// A robot that no commit has told of for so long has left.
constexpr absl::Duration kMaxSilence = absl::Seconds(3);

}  // namespace

Follower::Follower(std::shared_ptr<Map> map)
    : map_(std::move(map)),
      atlas_(map_->resources().pager->budget().memory_bytes),
      stage_(map_->MakeDevice(), map_->voxel_size_m()) {}

absl::StatusOr<std::shared_ptr<Follower>> Follower::Open(std::unique_ptr<MapStore> store,
                                                         Resources resources) {
  ASSIGN_OR_RETURN(std::shared_ptr<Map> map, Map::Open(std::move(store), std::move(resources)));
  std::shared_ptr<Follower> follower(new Follower(std::move(map)));
  RETURN_IF_ERROR(follower->CatchUp());
  return follower;
}

absl::Status Follower::CatchUp() {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(const MapNews news, map_->store().journal()->ReadNews(revision_));
  ASSIGN_OR_RETURN(const MirroredGrids grids, GridsFor(news));
  RETURN_IF_ERROR(map_->Mirror(news, grids));
  for (const auto& [id, made] : news.grids) unfinished_.erase(id);
  for (const SubmapId id : news.removed_submaps) unfinished_.erase(id);
  for (const PoseRecord& keyframe : news.keyframes) {
    atlas_.Put(keyframe);
    unindexed_.insert(keyframe.frame);
  }
  for (const FrameId frame : news.removed_keyframes) atlas_.Remove(frame);
  if (indexes_looks_) IndexLooks();
  SightRobots(news, std::exchange(revision_, news.revision) == Revision{});
  return absl::OkStatus();
}

absl::StatusOr<MirroredGrids> Follower::GridsFor(const MapNews& news) {
  MirroredGrids grids;
  for (const auto& [id, made] : news.grids) {
    ASSIGN_OR_RETURN(grids.finished[id],
                     FinishedSubmap::Open(map_->store(), map_->resources(), id, made));
  }
  for (const SubmapRecord& submap : news.submaps) {
    if (!news.grids.contains(submap.id) && !unfinished_.contains(submap.id) &&
        !map_->FindSubmap(submap.id))
      unfinished_[submap.id] = std::make_shared<SharedSubmap>(Submap());
  }
  for (const PoseRecord& keyframe : news.keyframes) {
    if (known_.contains(keyframe.frame)) continue;
    if (unfinished_.contains(keyframe.submap) && !news.grids.contains(keyframe.submap))
      RETURN_IF_ERROR(Fuse(keyframe, *unfinished_[keyframe.submap]));
    known_.insert(keyframe.frame);
  }
  grids.unfinished = unfinished_;
  return grids;
}

// One that has been merged away since is of no more use.
absl::Status Follower::Fuse(const PoseRecord& keyframe, SharedSubmap& submap) {
  absl::Status status;
  submap.Write([&](Submap& grids) {
    status = FuseKeyframes(map_->store(), {&keyframe, 1}, map_->resources(), stage_, grids);
  });
  return absl::IsNotFound(status) ? absl::OkStatus() : status;
}

// A keyframe that has no features yet is in the news again when it gets them.
void Follower::IndexLooks() {
  for (; !unindexed_.empty(); unindexed_.erase(unindexed_.begin())) {
    if (absl::IsUnavailable(DescribeAsStored(*map_, *unindexed_.begin(), atlas_))) return;
  }
}

const Atlas& Follower::Places() {
  const absl::MutexLock lock(&mutex_);
  indexes_looks_ = true;
  IndexLooks();
  return atlas_;
}

// The first news also have those that left long ago.
void Follower::SightRobots(const MapNews& news, bool is_first) {
  const absl::MutexLock lock(&sightings_mutex_);
  for (const TrajectoryRecord& record : news.trajectories) {
    LiveRobot& robot = sightings_[record.id].robot;
    robot.name = record.robot;
    robot.trajectory = record.id;
    robot.component = record.component;
  }
  if (is_first) return;
  const absl::Time now = absl::Now();
  for (const auto& [pose, map_T_submap] : news.last_poses) {
    auto& [robot, frame_number, time] = sightings_[pose.frame.trajectory];
    robot.state = pose.state;
    robot.map_T_camera = map_T_submap * pose.submap_T_camera;
    const auto frame_count =
        static_cast<double>(pose.frame.number - std::exchange(frame_number, pose.frame.number));
    // Commits come unevenly, so each has a say by the time that it covers.
    const double interval_s = absl::ToDoubleSeconds(now - std::exchange(time, now));
    constexpr double kMemoryS = 1;
    robot.rate_hz = (robot.rate_hz * kMemoryS + frame_count) / (kMemoryS + interval_s);
  }
}

std::vector<LiveRobot> Follower::Robots() {
  const absl::MutexLock lock(&sightings_mutex_);
  std::vector<LiveRobot> robots;
  for (const auto& [id, sighting] : sightings_) {
    if (absl::Now() - sighting.time < kMaxSilence) robots.push_back(sighting.robot);
  }
  return robots;
}

}  // namespace voxhub
