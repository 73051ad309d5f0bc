#include "server/service/read_replica.h"

#include <utility>

#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/backend/loop_closure/loop_verification.h"
#include "server/map/reintegration.h"

namespace voxhub {
namespace {

// A robot that no commit has told of for so long has left.
constexpr absl::Duration kMaxSilence = absl::Seconds(3);

}  // namespace

ReadReplica::ReadReplica(std::shared_ptr<Map> map)
    : map_(std::move(map)),
      database_(map_->resources().cache->budget().memory_bytes),
      loader_(map_->MakeDevice(), map_->voxel_size_m()) {}

absl::StatusOr<std::shared_ptr<ReadReplica>> ReadReplica::Open(std::unique_ptr<MapStore> store,
                                                               Resources resources) {
  ASSIGN_OR_RETURN(std::shared_ptr<Map> map, Map::Open(std::move(store), std::move(resources)));
  std::shared_ptr<ReadReplica> replica(new ReadReplica(std::move(map)));
  RETURN_IF_ERROR(replica->CatchUp());
  return replica;
}

absl::Status ReadReplica::CatchUp() {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(const ChangeSet changes, map_->store().journal()->ReadChanges(revision_));
  ASSIGN_OR_RETURN(const ReplicatedGrids grids, GridsFor(changes));
  RETURN_IF_ERROR(map_->ApplyChanges(changes, grids));
  for (const auto& [id, made] : changes.grids) unfinished_.erase(id);
  for (const SubmapId id : changes.removed_submaps) unfinished_.erase(id);
  for (const PoseRecord& keyframe : changes.keyframes) {
    database_.Put(keyframe);
    unindexed_.insert(keyframe.frame);
  }
  for (const FrameId frame : changes.removed_keyframes) database_.Remove(frame);
  database_.Exclude(map_->site()->ExcludedStreams());
  if (indexes_descriptors_) IndexDescriptors();
  UpdateRobots(changes, std::exchange(revision_, changes.revision) == Revision{});
  return absl::OkStatus();
}

absl::StatusOr<ReplicatedGrids> ReadReplica::GridsFor(const ChangeSet& changes) {
  ReplicatedGrids grids;
  for (const auto& [id, made] : changes.grids) {
    // A submap whose pose is damaged has been left out.
    if (std::ranges::count(changes.submaps, id, &SubmapRecord::id) == 0 && !map_->FindSubmap(id))
      continue;
    ASSIGN_OR_RETURN(grids.finished[id],
                     FinishedSubmap::Open(map_->store(), map_->resources(), id, made));
  }
  for (const SubmapRecord& submap : changes.submaps) {
    if (!changes.grids.contains(submap.id) && !unfinished_.contains(submap.id) &&
        !map_->FindSubmap(submap.id))
      unfinished_[submap.id] =
          std::make_shared<SharedSubmap>(Submap(), map_->voxel_size_m(), map_->resources().cache);
  }
  for (const PoseRecord& keyframe : changes.keyframes) {
    if (known_.contains(keyframe.frame)) continue;
    if (unfinished_.contains(keyframe.submap) && !changes.grids.contains(keyframe.submap))
      RETURN_IF_ERROR(Integrate(keyframe, *unfinished_[keyframe.submap]));
    known_.insert(keyframe.frame);
  }
  grids.unfinished = unfinished_;
  return grids;
}

// One that has been merged away since is of no more use.
absl::Status ReadReplica::Integrate(const PoseRecord& keyframe, SharedSubmap& submap) {
  absl::Status status;
  submap.Write(loader_.device(), [&](Submap& grids) {
    status = IntegrateKeyframes(map_->store(), {&keyframe, 1}, map_->resources(), loader_, grids);
  });
  return absl::IsNotFound(status) ? absl::OkStatus() : status;
}

// A keyframe that has no features yet is in a change set again when it gets them.
void ReadReplica::IndexDescriptors() {
  for (; !unindexed_.empty(); unindexed_.erase(unindexed_.begin())) {
    if (absl::IsUnavailable(DescribeAsStored(*map_, *unindexed_.begin(), database_))) return;
  }
}

const KeyframeDatabase& ReadReplica::Database() {
  const absl::MutexLock lock(&mutex_);
  indexes_descriptors_ = true;
  IndexDescriptors();
  return database_;
}

// The first change set also has those that left long ago.
void ReadReplica::UpdateRobots(const ChangeSet& changes, bool is_first) {
  const absl::MutexLock lock(&robots_mutex_);
  for (const TrajectoryRecord& record : changes.trajectories) {
    LiveRobot& robot = robots_[record.id].robot;
    robot.name = record.robot;
    robot.trajectory = record.id;
    robot.component = record.component;
  }
  if (is_first) return;
  const absl::Time now = SteadyNow();
  for (const auto& [pose, map_T_submap] : changes.last_poses) {
    auto& [robot, frame_number, time] = robots_[pose.frame.trajectory];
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

std::vector<LiveRobot> ReadReplica::Robots() {
  const absl::MutexLock lock(&robots_mutex_);
  std::vector<LiveRobot> robots;
  for (const auto& [id, seen] : robots_) {
    if (SteadyNow() - seen.time < kMaxSilence) robots.push_back(seen.robot);
  }
  return robots;
}

}  // namespace voxhub
