#include "server/backend/maintenance/frame_refinement.h"

#include <tbb/parallel_for.h>

#include <algorithm>

#include "server/backend/maintenance/rebuilding.h"
#include "server/bundle/frame_location.h"
#include "server/bundle/shape_search.h"
#include "server/bundle/sketch.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// This is for a frame that was not tracked, whose guess may be far off. Corners must confirm the
// result, or else most of its surfaces, and they must leave no direction free.
std::optional<FrameLocation> Relocate(const RawFrame& frame,
                                      std::span<const PlacedKeyframe> keyframes, FrameGuess guess) {
  constexpr double kMinSurfaceShare = 0.5;
  guess.pose_sigmas = PerAxis(0.2, 0.2);
  const auto from = [&](const Isometry3d& start) -> std::optional<FrameLocation> {
    FrameGuess moved = guess;
    moved.pose = start;
    const FrameLocation location = LocateFrame(frame, keyframes, moved);
    const bool fits =
        location.IsConfirmedByCorners() ||
        location.surface_inliers >
            kMinSurfaceShare * static_cast<double>(keyframes.size() * frame.surfaces().size());
    return fits && location.StillDegenerate(AllDirections()).empty() ? std::optional(location)
                                                                     : std::nullopt;
  };
  if (std::optional<FrameLocation> location = from(guess.pose)) return location;
  const PlacedKeyframe& nearest = keyframes.front();
  const std::vector<Isometry3d> poses =
      SearchByShape(nearest.images->frame, frame, nearest.pose.inverse() * guess.pose);
  return poses.size() == 1 ? from(nearest.pose * poses.front()) : std::nullopt;
}

// All poses here are in the submap's frame.
class FrameRefiner {
 public:
  FrameRefiner(const GraphView& view, KeyframeCache& cache, SubmapId submap,
               std::vector<PoseRecord> poses)
      : view_(view), cache_(cache), poses_(std::move(poses)), solved_(poses_.size()) {
    const std::vector<KeyframeEntry> own = view.database.KeyframesIn(submap);

    for (const auto& [keyframe, has_features] : own) {
      const auto found = std::ranges::lower_bound(poses_, keyframe.frame, {}, &PoseRecord::frame);
      if (found == poses_.end() || found->frame != keyframe.frame) continue;
      found->motion = keyframe.motion;
      solved_[found - poses_.begin()] = true;
      keyframes_.push_back(*found);
    }
    deformed_ = poses_;
    for (const PoseRecord& pose : poses_) {
      if (!sensors_.contains(pose.frame.trajectory))
        sensors_[pose.frame.trajectory] = view.map.SensorsOf(pose.frame.trajectory);
    }
  }

  absl::StatusOr<std::vector<PoseRecord>> Run() {
    std::vector<size_t> tracked;
    std::vector<size_t> untracked;
    for (size_t i = 0; i < poses_.size(); ++i) {
      if (!solved_[i])
        (poses_[i].state == TrackingState::kTracking ? tracked : untracked).push_back(i);
    }
    constexpr size_t kBatch = 8;
    for (size_t first = 0; first < tracked.size(); first += kBatch)
      RETURN_IF_ERROR(
          Solve(std::span(tracked).subspan(first, std::min(kBatch, tracked.size() - first))));
    // Each frame that is placed gives its neighbours a better start, so a gap closes from its ends.
    for (int pass = 0; pass < 2; ++pass) {
      for (const size_t& index : untracked) {
        if (solved_[index]) continue;
        FollowNeighbours(index);
        RETURN_IF_ERROR(Solve({&index, 1}));
      }
      std::ranges::reverse(untracked);
    }
    for (size_t i = 0; i < poses_.size(); ++i) {
      if (!solved_[i]) FollowNeighbours(i);
    }
    return std::move(poses_);
  }

 private:
  std::vector<PoseRecord> KeyframesNear(const Isometry3d& pose) const {
    constexpr size_t kCount = 3;
    std::vector<PoseRecord> nearest(std::min(kCount, keyframes_.size()));
    const auto distance_m = [&pose](const PoseRecord& keyframe) {
      return PoseDistanceM(keyframe.submap_T_camera, pose);
    };
    std::ranges::partial_sort_copy(keyframes_, nearest, {}, distance_m, distance_m);
    return nearest;
  }

  CameraCalibration CalibrationAt(const PoseRecord& pose) const {
    return sensors_.at(pose.frame.trajectory).calibration.value_or(CameraCalibration());
  }

  absl::Status Solve(std::span<const size_t> indices) {
    struct Job {
      size_t index = 0;
      std::string sketch;
      VelocityPrior velocity;
      std::vector<PlacedKeyframe> keyframes;
    };
    std::vector<Job> jobs;
    for (const size_t index : indices) {
      absl::StatusOr<std::string> sketch = view_.map.store().ReadSketch(poses_[index].frame);
      if (absl::IsNotFound(sketch.status()) || absl::IsDataLoss(sketch.status())) continue;
      RETURN_IF_ERROR(sketch.status());
      Job& job = jobs.emplace_back(Job{index, *std::move(sketch), VelocityAmong(deformed_, index)});
      const std::vector<PoseRecord> nearest = KeyframesNear(poses_[index].submap_T_camera);
      ASSIGN_OR_RETURN(const std::vector<KeyframeCache::Images> images, cache_.Load(nearest));
      for (size_t i = 0; i < nearest.size(); ++i) {
        if (images[i] == nullptr) continue;
        const CameraModel model(sensors_.at(nearest[i].frame.trajectory).camera,
                                CalibrationAt(nearest[i]), nearest[i].motion);
        job.keyframes.push_back({images[i], model, nearest[i].submap_T_camera});
      }
    }
    tbb::parallel_for(size_t{0}, jobs.size(), [&](size_t i) {
      const Job& job = jobs[i];
      solved_[job.index] = Locate(job.sketch, job.velocity, job.keyframes, poses_[job.index]);
    });
    return absl::OkStatus();
  }

  // Returns whether the keyframes place the frame.
  bool Locate(const std::string& sketch, const VelocityPrior& velocity,
              std::span<const PlacedKeyframe> keyframes, PoseRecord& pose) const {
    const Sensors& sensors = sensors_.at(pose.frame.trajectory);
    const absl::StatusOr<RawFrame> frame = DecodeSketch(sketch, sensors.noise);
    if (!frame.ok() || keyframes.empty()) return false;
    const FrameGuess guess{sensors.camera, CalibrationAt(pose),  pose.motion.color_offset_s,
                           velocity,       pose.submap_T_camera, PerAxis(0.005, 0.005)};
    const std::optional<FrameLocation> found = pose.state == TrackingState::kTracking
                                                   ? LocateFrame(*frame, keyframes, guess)
                                                   : Relocate(*frame, keyframes, guess);
    if (!found || found->IsRefutedByCorners()) return false;
    const FrameLocation& location = *found;
    // The tracker had the full images and the TSDF. Where the two poses agree within their noise, a
    // weighted mean is better than either.
    constexpr double kAgreementM = 0.015;
    constexpr double kMaxTrackedShare = 0.8;
    const double gap = PoseDistanceM(pose.submap_T_camera, location.pose) / kAgreementM;
    const double tracked_share =
        pose.state == TrackingState::kTracking ? kMaxTrackedShare / (1 + gap * gap) : 0;
    pose.submap_T_camera =
        Normalized(Interpolate(location.pose, pose.submap_T_camera, tracked_share));
    pose.motion = location.motion;
    pose.state = TrackingState::kTracking;
    return true;
  }

  // Returns the nearest frame of the same trajectory, one way or the other, that is solved.
  std::optional<size_t> SolvedBeside(size_t index, int step) const {
    constexpr size_t kMaxSteps = 300;
    for (size_t i = index + step, steps = 0; i < poses_.size() && steps < kMaxSteps;
         i += step, ++steps) {
      if (poses_[i].frame.trajectory != poses_[index].frame.trajectory) break;
      if (solved_[i]) return i;
    }
    return std::nullopt;
  }

  // A lost frame's own pose is a guess, so it goes between its neighbours, unless an IMU carried
  // it. Any other frame moves as they have.
  void FollowNeighbours(size_t index) {
    const std::optional<size_t> before = SolvedBeside(index, -1);
    const std::optional<size_t> after = SolvedBeside(index, 1);
    if (!before && !after) return;
    constexpr double kMaxInertialGapS = 2;
    const bool is_between =
        poses_[index].state == TrackingState::kLost && before && after &&
        !(sensors_.at(poses_[index].frame.trajectory).camera_T_imu &&
          ToSeconds(poses_[*after].stamp_ns - poses_[*before].stamp_ns) < kMaxInertialGapS);
    const auto moved_with = [&](size_t other) {
      const Isometry3d& pose = poses_[other].submap_T_camera;
      return is_between ? pose
                        : pose * deformed_[other].submap_T_camera.inverse() *
                              deformed_[index].submap_T_camera;
    };
    const size_t first = before.value_or(after.value_or(index));
    const size_t last = after.value_or(first);
    const double span_s = ToSeconds(poses_[last].stamp_ns - poses_[first].stamp_ns);
    const double share =
        span_s > 0 ? std::clamp(ToSeconds(poses_[index].stamp_ns - poses_[first].stamp_ns) / span_s,
                                0.0, 1.0)
                   : 0;
    poses_[index].submap_T_camera =
        Normalized(Interpolate(moved_with(first), moved_with(last), share));
  }

  const GraphView& view_;
  KeyframeCache& cache_;
  std::vector<PoseRecord> poses_;
  std::vector<uint8_t> solved_;
  std::vector<PoseRecord> deformed_;  // These have only moved with the keyframes near them.
  std::vector<PoseRecord> keyframes_;
  std::map<TrajectoryId, Sensors> sensors_;
};

}  // namespace

VelocityPrior VelocityAmong(std::span<const PoseRecord> poses, size_t index) {
  const PoseRecord& pose = poses[index];
  const auto beside = [&](size_t i) -> const PoseRecord& {
    const bool serves = i < poses.size() && poses[i].frame.trajectory == pose.frame.trajectory &&
                        poses[i].state != TrackingState::kLost;
    return serves ? poses[i] : pose;
  };
  const PoseRecord& before = beside(index - 1);
  const PoseRecord& after = beside(index + 1);
  if (after.stamp_ns <= before.stamp_ns) return {};
  const Isometry3d camera_T_submap = pose.submap_T_camera.inverse();
  const Vector6d motion = Local(camera_T_submap * after.submap_T_camera) -
                          Local(camera_T_submap * before.submap_T_camera);
  const double elapsed_s = ToSeconds(after.stamp_ns - before.stamp_ns);
  return &before == &pose || &after == &pose ? VelocityPrior::OneSided(motion, elapsed_s)
                                             : VelocityPrior::Centred(motion, elapsed_s);
}

absl::StatusOr<std::vector<PoseRecord>> RefineFrames(const GraphView& view, KeyframeCache& cache,
                                                     SubmapId submap) {
  if (view.database.KeyframesIn(submap).empty()) return std::vector<PoseRecord>();
  ASSIGN_OR_RETURN(std::vector<PoseRecord> poses, DeformedPoses(view, submap));
  return FrameRefiner(view, cache, submap, std::move(poses)).Run();
}

}  // namespace voxhub
