#include "server/backend/maintenance/outages.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "server/backend/pose_graph/optimizer.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// Step i leads to pose i, and the first is unused.
struct Step {
  Eigen::Vector3d Velocity() const { return motion.translation() / elapsed_s; }

  Isometry3d motion = Isometry3d::Identity();
  double elapsed_s = 1;
};

Isometry3d Continued(const Step& step, double elapsed_s) {
  return Interpolate(Isometry3d::Identity(), step.motion, elapsed_s / step.elapsed_s);
}

// Returns the steps over which a steady slip would explain the error and leave the least
// acceleration. If none explains a jump of the speed, it returns all. `excess` has for each step
// the way that the odometry has too much, in that step's frame.
std::pair<size_t, size_t> FindSlip(std::span<const double> times_s, std::span<const Step> steps,
                                   std::span<const Eigen::Vector3d> excess) {
  constexpr double kMinGain = 0.1;  // This is in (m/s)^2.
  const size_t end = steps.size() - 1;
  std::pair<size_t, size_t> best(2, end);
  double best_gain = kMinGain;
  for (size_t first = 2; first < end; ++first) {
    const Eigen::Vector3d ahead = steps[first].motion.translation().normalized();
    const Eigen::Vector3d onset = steps[first].Velocity() - steps[first - 1].Velocity();
    for (size_t after = first + 1; after <= end; ++after) {
      const Eigen::Vector3d slip =
          ahead * ahead.dot(excess[first]) / (times_s[after - 1] - times_s[first - 1]);
      const Eigen::Vector3d finish = steps[after].Velocity() - steps[after - 1].Velocity();
      const double gain = 2 * slip.dot(onset - finish - slip);
      if (gain <= best_gain) continue;
      best_gain = gain;
      best = {first, after};
    }
  }
  return best;
}

// Returns the poses that the steps lead to from pose 1.
std::vector<Isometry3d> Reckon(const Isometry3d& start, std::span<const Step> steps) {
  std::vector<Isometry3d> poses(steps.size(), start);
  for (size_t i = 2; i < steps.size(); ++i) poses[i] = poses[i - 1] * steps[i].motion;
  return poses;
}

// Takes a steady speed and rate of turn out of some steps, so that they lead from `start` to `end`
// as nearly as they can. That is a least-squares problem in those two numbers.
std::vector<Step> WithoutSlip(const Isometry3d& start, const Isometry3d& end,
                              const std::vector<Step>& steps, std::pair<size_t, size_t> slipping) {
  constexpr int kIterations = 6;
  constexpr double kDelta = 1e-5;
  const Eigen::Vector3d up = start.linear().row(2);
  const auto corrected = [&](const Eigen::Vector2d& slip) {
    std::vector<Step> result = steps;
    for (size_t i = slipping.first; i < slipping.second; ++i) {
      auto& [motion, elapsed_s] = result[i];
      motion.translation() -= slip[0] * elapsed_s * motion.translation().normalized();
      motion.linear() = ExpSO3(-slip[1] * elapsed_s * up) * motion.linear();
    }
    return result;
  };
  const auto error_of = [&](const Eigen::Vector2d& slip) -> Vector6d {
    return Local(end.inverse() * Reckon(start, corrected(slip))[steps.size() - 2])
        .cwiseProduct(PerAxis(1, 3));
  };
  Eigen::Vector2d slip = Eigen::Vector2d::Zero();
  for (int i = 0; i < kIterations; ++i) {
    const Vector6d error = error_of(slip);
    Eigen::Matrix<double, 6, 2> jacobian;
    for (const int k : {0, 1})
      jacobian.col(k) = (error_of(slip + kDelta * Eigen::Vector2d::Unit(k)) - error) / kDelta;
    slip -= (jacobian.transpose() * jacobian + 0.01 * Eigen::Matrix2d::Identity()).inverse() *
            jacobian.transpose() * error;
  }
  return corrected(slip);
}

// Returns the index of a pose that is too far from where the motion before it leads, if any.
std::optional<size_t> FindGap(std::span<const PlacedPose> frames, std::span<const double> times_s,
                              std::span<const Isometry3d> poses) {
  constexpr double kMinGapM = 0.01;
  constexpr double kAcceleration = 1;
  const auto changes_submap = [&frames](size_t i) {
    return frames[i].pose.submap != frames[i - 1].pose.submap;
  };
  std::optional<size_t> gap;
  double largest_m = 0;
  for (size_t i = 3; i + 1 < poses.size(); ++i) {
    // Elsewhere a step is what odometry measured.
    if (!changes_submap(i) && (i + 2 != poses.size() || changes_submap(i - 1))) continue;
    const double elapsed_s = times_s[i] - times_s[i - 1];
    const Step before{poses[i - 2].inverse() * poses[i - 1], times_s[i - 1] - times_s[i - 2]};
    const double excess_m = PoseDistanceM(poses[i - 1] * Continued(before, elapsed_s), poses[i]) -
                            kMinGapM - kAcceleration * elapsed_s * elapsed_s;
    if (excess_m <= largest_m) continue;
    largest_m = excess_m;
    gap = i;
  }
  return gap;
}

// The run has two more frames at each end.
void PlaceRun(std::span<const PlacedPose> frames, std::vector<PoseRecord>& placed) {
  std::vector<double> times_s;
  std::vector<Isometry3d> poses;
  for (const auto& [pose, map_T_submap] : frames) {
    times_s.push_back(ToSeconds(pose.stamp_ns - frames.front().pose.stamp_ns));
    poses.push_back(map_T_submap * pose.submap_T_camera);
  }
  // Where the clock was set back, the speeds are unknown.
  if (std::ranges::adjacent_find(times_s, std::greater_equal()) != times_s.end()) return;
  const std::optional<size_t> gap = FindGap(frames, times_s, poses);
  if (!gap) return;
  SpreadError(times_s, poses, *gap);
  for (size_t i = 2; i + 2 < frames.size(); ++i) {
    placed.push_back(frames[i].pose);
    placed.back().submap_T_camera = Normalized(frames[i].map_T_submap.inverse() * poses[i]);
  }
}

}  // namespace

void SpreadError(std::span<const double> times_s, std::span<Isometry3d> poses, size_t gap) {
  const size_t last = poses.size() - 2;
  std::vector<Step> steps(poses.size());
  for (size_t i = 1; i < poses.size(); ++i)
    steps[i] = {poses[i - 1].inverse() * poses[i], times_s[i] - times_s[i - 1]};
  steps[gap].motion = Continued(steps[gap - 1], steps[gap].elapsed_s);
  std::vector<Isometry3d> reckoned = Reckon(poses[1], steps);
  std::vector<Eigen::Vector3d> excess(poses.size());
  for (size_t i = 1; i <= last; ++i)
    excess[i] = reckoned[i - 1].linear().transpose() *
                (reckoned[last].translation() - poses[last].translation());
  steps = WithoutSlip(poses[1], poses[last], steps, FindSlip(times_s, steps, excess));
  reckoned = Reckon(poses[1], steps);

  // What is left is drift. This is a chain between two fixed poses, whose last constraint closes
  // it.
  graph::PoseGraph<3> chain{.poses = {ToSE3(poses[1])}, .fixed = {0, static_cast<int>(last) - 1}};
  for (size_t i = 2; i <= last; ++i) {
    chain.poses.push_back(ToSE3(i == last ? poses[i] : reckoned[i]));
    const auto to = static_cast<int>(i) - 1;
    chain.constraints.push_back(
        {to - 1, to, ConstraintStatus::kCertain, ToSE3(steps[i].motion),
         Inverted(steps[i].elapsed_s * DiagonalCovariance(0.01, 0.005)).cast<float>()});
  }
  graph::OptimizeLocally(chain);
  for (size_t i = 2; i < last; ++i) poses[i] = ToIsometry(chain.poses[i - 1]);
}

absl::StatusOr<std::vector<PoseRecord>> PosesOfOutages(const Map& map,
                                                       const KeyframeDatabase& database,
                                                       TrajectoryId trajectory) {
  // The search for the slip takes time by the square of this.
  constexpr size_t kMaxFrames = 4000;
  RETURN_IF_ERROR(map.writer().Flush());
  const auto is_carried = [&database](const PlacedPose& frame) {
    return frame.pose.state == TrackingState::kOdometryOnly && !database.Find(frame.pose.frame);
  };
  std::vector<PoseRecord> placed;
  for (FrameId after{trajectory, 0};;) {
    ASSIGN_OR_RETURN(const std::vector<PlacedPose> page,
                     map.store().ReadPoses(after, 2 * kMaxFrames));
    for (size_t first = 2; first < std::min(page.size(), kMaxFrames + 2); ++first) {
      if (!is_carried(page[first]) || is_carried(page[first - 1])) continue;
      const size_t end =
          std::find_if_not(page.begin() + static_cast<ptrdiff_t>(first), page.end(), is_carried) -
          page.begin();
      if (end + 2 <= page.size())
        PlaceRun(std::span(page).subspan(first - 2, end - first + 4), placed);
    }
    if (page.size() <= kMaxFrames) return placed;
    after = page[kMaxFrames - 1].pose.frame;
  }
}

}  // namespace voxhub
