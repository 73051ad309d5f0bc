#include "server/calibration/solving.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/calibration/calibration_message.h"
#include "server/frontend/arm/arm_priors.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

// The loss starts as wide as extrinsics that are far off make the errors, and narrows to this.
constexpr double kFirstCauchyScale = 64;
constexpr double kCauchyScale = 2;
constexpr double kInlierSigmas = 4;
constexpr int kMaxIterations = 8;
constexpr double kSettled = 1e-4;
constexpr int kRounds = 2;
// A bias that keeps more of its first sigma is held fixed, and so are the extrinsics where their
// sigma is larger.
constexpr double kMaxKeptShare = 0.6;
constexpr double kMaxExtrinsicsSigmaM = 0.03;
constexpr double kMaxExtrinsicsSigmaRad = 0.05;
// Beyond these, the images and the joints are not of one motion.
constexpr double kMinInlierShare = 0.3;
constexpr double kMaxWanderRad = 0.15;

struct Tally {
  int observations = 0;
  int inliers = 0;
  int landmarks = 0;
  double squared_rays = 0;
};

Tally TallyOf(std::vector<FeatureTrack>& tracks, FeatureTrack::Cameras cameras) {
  Tally tally;
  for (FeatureTrack& track : tracks) {
    track.Place(cameras, kCauchyScale);
    const std::vector<Eigen::Vector3d> errors = track.Errors(cameras);
    const int before = tally.inliers;
    for (size_t i = 0; i < errors.size(); ++i) {
      ++tally.observations;
      if (!(errors[i].head<2>().norm() < kInlierSigmas)) continue;
      ++tally.inliers;
      tally.squared_rays +=
          (track.entries()[i].observation.ray_sigma * errors[i].head<2>()).squaredNorm();
    }
    if (tally.inliers - before > 1) ++tally.landmarks;
  }
  return tally;
}

// The worst first, since to freeze one may tell another. Returns which it froze.
std::vector<bool> FixJoints(const Articulation& chain, BatchProblem& batch, double max_share) {
  const std::vector<Joint>& joints = chain.tree.joints;
  std::vector<bool> frozen(joints.size());
  for (size_t round = 0; round < joints.size(); ++round) {
    Eigen::VectorXd shares =
        batch.Covariance().diagonal().tail(std::ssize(joints)).cwiseSqrt() / kBiasSigmaRad;
    for (int i = 0; i < shares.size(); ++i)
      shares[i] = frozen[i] ? -1 : shares[i] / joints[i].unit();
    int worst = 0;
    if (shares.maxCoeff(&worst) < max_share) break;
    frozen[worst] = true;
    batch.FixJoint(worst);
  }
  return frozen;
}

std::vector<Vector6d> FixExtrinsics(BatchProblem& batch, double max_share) {
  const Vector6d limits = PerAxis(kMaxExtrinsicsSigmaM, kMaxExtrinsicsSigmaRad);
  const Matrix6d scale = limits.cwiseInverse().asDiagonal();
  const auto [variances, axes] =
      Eigendecompose(scale * batch.Covariance().topLeftCorner<6, 6>() * scale);
  std::vector<Vector6d> directions;
  for (int i = 5; i >= 0 && variances[i] >= max_share * max_share; --i) {
    batch.FixExtrinsics((scale * axes.col(i)).normalized());
    directions.emplace_back(limits.cwiseProduct(axes.col(i)).normalized());
  }
  return directions;
}

}  // namespace

Calibration SolveCalibration(const Articulation& chain, const Sensors& sensors,
                             std::vector<KinematicMeasurement> kinematics, AllObservations views,
                             const std::atomic<bool>& cancelled) {
  const ColorCamera color = ColorCameraOf(sensors);
  BatchProblem batch(chain, std::move(kinematics), color.camera_T_color);
  const auto settle = [&](std::vector<FeatureTrack>& tracks, double cauchy_scale) {
    for (int i = 0; i < kMaxIterations && !cancelled; ++i) {
      if (batch.Step(tracks, cauchy_scale) < kSettled * cauchy_scale * cauchy_scale) break;
    }
  };
  const std::vector<FeatureTrack> tags = TagTracks(views);
  const auto with_tags = [&tags](std::vector<FeatureTrack> tracks) {
    tracks.insert(tracks.end(), tags.begin(), tags.end());
    return tracks;
  };

  std::vector<FeatureTrack> guesses = with_tags(NeighbourTracks(views));
  for (int halvings = 0; std::ldexp(kFirstCauchyScale, -halvings) >= kCauchyScale; ++halvings)
    settle(guesses, std::ldexp(kFirstCauchyScale, -halvings));
  std::vector<FeatureTrack> tracks;
  for (int round = 0; round < kRounds && !cancelled; ++round) {
    tracks = with_tags(CheckedTracks(views, batch.ColorCameras()));
    settle(tracks, kCauchyScale);
    batch.FitWander();
    settle(tracks, kCauchyScale);
  }

  const Tally guessed = TallyOf(guesses, batch.ColorCameras());
  const bool agrees = guessed.inliers >= kMinInlierShare * guessed.observations &&
                      batch.wander_rad() < kMaxWanderRad;
  const std::vector<bool> frozen = FixJoints(chain, batch, agrees ? kMaxKeptShare : 0);
  settle(tracks, kCauchyScale);
  const std::vector<Eigen::Isometry3d> cameras = batch.ColorCameras();
  const Tally tally = TallyOf(tracks, cameras);
  Calibration result{.frozen_directions = FixExtrinsics(batch, agrees ? 1 : 0),
                     .view_count = static_cast<int>(views.size()),
                     .landmark_count = tally.landmarks,
                     .tag_count = static_cast<int>(tags.size() + 3) / 4,
                     .reprojection_px = color.camera.fx *
                                        std::sqrt(tally.squared_rays / std::max(tally.inliers, 1)),
                     .wander_rad = batch.wander_rad()};
  result.enough = result.frozen_directions.empty();
  if (!result.enough) settle(tracks, kCauchyScale);
  result.link_T_camera = result.frozen_directions.size() == 6 ? chain.cameras.front().link_T_camera
                                                              : batch.link_T_camera();
  result.covariance = batch.Covariance();
  for (int i = 0; i < chain.tree.joint_count(); ++i) {
    result.joints.push_back({i, chain.tree.joints[i].name, batch.biases()[i],
                             std::sqrt(result.covariance(6 + i, 6 + i)), frozen[i]});
  }
  result.verdict = DescribeCalibration(result, cameras, agrees);
  return result;
}

}  // namespace voxhub
