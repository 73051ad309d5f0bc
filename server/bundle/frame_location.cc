#include "server/bundle/frame_location.h"

#include <tbb/parallel_for.h>

#include "server/bundle/pair_factor.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {

bool FrameLocation::IsConfirmedByCorners() const {
  // Blur and changes of viewpoint lose many corners, but chance does not place this many.
  constexpr int kMinInliers = 20;
  constexpr double kMinShare = 0.35;
  return corner_inliers >= kMinInliers && corner_inliers >= kMinShare * expected_corners;
}

bool FrameLocation::IsRefutedByCorners() const {
  constexpr int kMinExpected = 40;
  constexpr double kChanceShare = 0.15;
  return expected_corners >= kMinExpected && corner_inliers < kChanceShare * expected_corners;
}

std::vector<Vector6d> FrameLocation::StillDegenerate(
    const std::vector<Vector6d>& directions) const {
  // A direction with a larger sigma, in metres or radians, is free.
  constexpr double kMaxSigma = 0.015;
  constexpr double kMinInformation = 1 / (kMaxSigma * kMaxSigma);
  Matrix6d onto = Matrix6d::Zero();
  for (const Vector6d& direction : directions) onto += direction * direction.transpose();
  const auto [information, axes] = Eigendecompose(
      onto * equations.hessian * onto + 2 * kMinInformation * (Matrix6d::Identity() - onto));
  std::vector<Vector6d> degenerate;
  for (int i = 0; i < 6 && information[i] < kMinInformation; ++i)
    degenerate.emplace_back(axes.col(i));
  return degenerate;
}

namespace {

// Each pair finds a wall's degenerate directions a little differently, and their sum would then
// seem to observe them. So all that have the fewest take the same ones.
void ShareDegenerateDirections(std::vector<Correspondences>& matches) {
  const auto count = [](const Correspondences& pair) { return pair.degenerate_directions.size(); };
  const auto fewest = std::ranges::min_element(matches, {}, count);
  for (Correspondences& pair : matches) {
    if (count(pair) == count(*fewest)) pair.degenerate_directions = fewest->degenerate_directions;
  }
}

// Associates the frame at `start`, and solves from there.
FrameLocation SolveFrom(const FrameLocation& start, const RawFrame& frame,
                        std::span<const PlacedKeyframe> keyframes, const FrameGuess& guess) {
  FrameLocation location{start.pose, start.motion};
  const auto estimate_of = [&](const PlacedKeyframe& keyframe) {
    return PairEstimate{keyframe.model,
                        {guess.pinhole, guess.calibration, location.motion},
                        location.pose.inverse() * keyframe.pose};
  };
  std::vector<Correspondences> matches(keyframes.size());
  std::vector<PairEquations> pairs(keyframes.size());
  tbb::parallel_for(size_t{0}, keyframes.size(), [&](size_t i) {
    matches[i] = keyframes[i].images->Associate(frame, estimate_of(keyframes[i]));
  });

  ShareDegenerateDirections(matches);

  const Vector6d pose_information = guess.pose_sigmas.cwiseAbs2().cwiseInverse();
  // Where things move, a wide loss would let them draw the pose away from its guess.
  constexpr double kWideSlack = 6;
  const double first_slack = frame.has_mask() ? 1 : kWideSlack;
  for (const double slack : {first_slack, std::sqrt(first_slack), 1.0}) {
    tbb::parallel_for(size_t{0}, keyframes.size(), [&](size_t i) {
      pairs[i] = LinearizePair(matches[i], estimate_of(keyframes[i]),
                               {PairOptions::Unknowns::kTarget, keyframes[i].images->frame.noise(),
                                frame.noise(), slack});
    });
    Eigen::Matrix<double, 12, 12> hessian = Eigen::Matrix<double, 12, 12>::Zero();
    Eigen::Matrix<double, 12, 1> gradient = Eigen::Matrix<double, 12, 1>::Zero();
    hessian.diagonal().tail<6>() = guess.velocity.Information();
    gradient.tail<6>() =
        guess.velocity.Information().cwiseProduct(location.motion.velocity - guess.velocity.mean);
    for (const PairEquations& pair : pairs) {
      hessian += pair.hessian;
      gradient += pair.gradient;
    }

    const Matrix6d velocity_covariance = Inverted(hessian.bottomRightCorner<6, 6>());
    const Matrix6d coupling = hessian.topRightCorner<6, 6>();
    const Matrix6d gain = coupling * velocity_covariance;
    NormalEquations6& equations = location.equations;
    equations = {hessian.topLeftCorner<6, 6>() - gain * coupling.transpose(),
                 gradient.head<6>() - gain * gradient.tail<6>()};
    const Vector6d step = Inverted(equations.hessian + Matrix6d(pose_information.asDiagonal())) *
                          -(equations.gradient + pose_information.cwiseProduct(
                                                     Local(guess.pose.inverse() * location.pose)));
    if (!step.allFinite()) return {start.pose, start.motion};
    equations.gradient += equations.hessian * step;
    location.pose = Normalized(location.pose * Retract(step));
    location.motion.velocity -= velocity_covariance * gradient.tail<6>() + gain.transpose() * step;
  }

  for (size_t i = 0; i < pairs.size(); ++i) {
    location.expected_corners += matches[i].expected_corners;
    location.corner_inliers += pairs[i].corner_inliers;
    location.surface_inliers += pairs[i].surface_inliers;
  }
  return location;
}

}  // namespace

FrameLocation LocateFrame(const RawFrame& frame, std::span<const PlacedKeyframe> keyframes,
                          const FrameGuess& guess) {
  // From farther than this, some corners are missed and some surfaces paired wrongly.
  constexpr double kMaxShiftM = 0.03;
  constexpr double kReadoutS = 0.03;
  constexpr int kMaxRounds = 3;
  FrameLocation location{guess.pose, {guess.velocity.mean, guess.color_offset_s}};
  for (int round = 0; round < kMaxRounds; ++round) {
    const FrameLocation start =
        std::exchange(location, SolveFrom(location, frame, keyframes, guess));
    const double skew = kReadoutS * (location.motion.velocity - start.motion.velocity).norm();
    if (PoseDistanceM(start.pose, location.pose) + skew < kMaxShiftM) break;
  }
  return location;
}

}  // namespace voxhub
