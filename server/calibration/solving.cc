#include "server/calibration/solving.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/calibration/calibration_message.h"
#include "server/frontend/arm/arm_priors.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

// The loss starts as wide as a mount that is far off makes the errors, and narrows to this.
constexpr double kFirstDoubtSigmas = 64;
constexpr double kDoubtSigmas = 2;
constexpr double kInlierSigmas = 4;
constexpr int kMaxIterations = 8;
constexpr double kSettled = 1e-4;
constexpr int kRounds = 2;
// A bias that keeps more of its first sigma is frozen, and so is the mount where its sigma is
// larger.
constexpr double kMaxKeptShare = 0.6;
constexpr double kMaxMountSigmaM = 0.03;
constexpr double kMaxMountSigmaRad = 0.05;
// Beyond these, the images and the joints are not of one motion.
constexpr double kMinInlierShare = 0.3;
constexpr double kMaxWanderRad = 0.15;

struct Tally {
  int sightings = 0;
  int inliers = 0;
  int landmarks = 0;
  double squared_rays = 0;
};

Tally TallyOf(std::vector<Track>& tracks, Track::Cameras cameras) {
  Tally tally;
  for (Track& track : tracks) {
    track.Place(cameras, kDoubtSigmas);
    const std::vector<Eigen::Vector3d> errors = track.Errors(cameras);
    const int before = tally.inliers;
    for (size_t i = 0; i < errors.size(); ++i) {
      ++tally.sightings;
      if (!(errors[i].head<2>().norm() < kInlierSigmas)) continue;
      ++tally.inliers;
      tally.squared_rays +=
          (track.entries()[i].sighting.ray_sigma * errors[i].head<2>()).squaredNorm();
    }
    if (tally.inliers - before > 1) ++tally.landmarks;
  }
  return tally;
}

// The worst first, since to freeze one may tell another. Returns which it froze.
std::vector<bool> FreezeJoints(const Articulation& chain, Batch& batch, double max_share) {
  const std::vector<Joint>& joints = chain.skeleton.joints;
  std::vector<bool> frozen(joints.size());
  for (size_t round = 0; round < joints.size(); ++round) {
    Eigen::VectorXd shares =
        batch.Covariance().diagonal().tail(std::ssize(joints)).cwiseSqrt() / kBiasSigmaRad;
    for (int i = 0; i < shares.size(); ++i)
      shares[i] = frozen[i] ? -1 : shares[i] / joints[i].unit();
    int worst = 0;
    if (shares.maxCoeff(&worst) < max_share) break;
    frozen[worst] = true;
    batch.FreezeJoint(worst);
  }
  return frozen;
}

std::vector<Vector6d> FreezeMount(Batch& batch, double max_share) {
  const Vector6d limits = PerAxis(kMaxMountSigmaM, kMaxMountSigmaRad);
  const Matrix6d scale = limits.cwiseInverse().asDiagonal();
  const auto [variances, axes] =
      SpectrumOf(scale * batch.Covariance().topLeftCorner<6, 6>() * scale);
  std::vector<Vector6d> directions;
  for (int i = 5; i >= 0 && variances[i] >= max_share * max_share; --i) {
    batch.FreezeMount((scale * axes.col(i)).normalized());
    directions.emplace_back(limits.cwiseProduct(axes.col(i)).normalized());
  }
  return directions;
}

}  // namespace

Calibration SolveCalibration(const Articulation& chain, const Sensors& sensors,
                             std::vector<Stance> stances, AllSightings views,
                             const std::atomic<bool>& cancelled) {
  const ColorCamera color = ColorCameraOf(sensors);
  Batch batch(chain, std::move(stances), color.camera_T_color);
  const auto settle = [&](std::vector<Track>& tracks, double doubt_sigmas) {
    for (int i = 0; i < kMaxIterations && !cancelled; ++i) {
      if (batch.Step(tracks, doubt_sigmas) < kSettled * doubt_sigmas * doubt_sigmas) break;
    }
  };
  const std::vector<Track> tags = TagTracks(views);
  const auto with_tags = [&tags](std::vector<Track> tracks) {
    tracks.insert(tracks.end(), tags.begin(), tags.end());
    return tracks;
  };

  std::vector<Track> guesses = with_tags(NeighbourTracks(views));
  for (int halvings = 0; std::ldexp(kFirstDoubtSigmas, -halvings) >= kDoubtSigmas; ++halvings)
    settle(guesses, std::ldexp(kFirstDoubtSigmas, -halvings));
  std::vector<Track> tracks;
  for (int round = 0; round < kRounds && !cancelled; ++round) {
    tracks = with_tags(CheckedTracks(views, batch.ColorCameras()));
    settle(tracks, kDoubtSigmas);
    batch.FitWander();
    settle(tracks, kDoubtSigmas);
  }

  const Tally guessed = TallyOf(guesses, batch.ColorCameras());
  const bool agrees =
      guessed.inliers >= kMinInlierShare * guessed.sightings && batch.wander_rad() < kMaxWanderRad;
  const std::vector<bool> frozen = FreezeJoints(chain, batch, agrees ? kMaxKeptShare : 0);
  settle(tracks, kDoubtSigmas);
  const std::vector<Eigen::Isometry3d> cameras = batch.ColorCameras();
  const Tally tally = TallyOf(tracks, cameras);
  Calibration result{.frozen_directions = FreezeMount(batch, agrees ? 1 : 0),
                     .view_count = static_cast<int>(views.size()),
                     .landmark_count = tally.landmarks,
                     .tag_count = static_cast<int>(tags.size() + 3) / 4,
                     .reprojection_px = color.camera.fx *
                                        std::sqrt(tally.squared_rays / std::max(tally.inliers, 1)),
                     .wander_rad = batch.wander_rad()};
  result.enough = result.frozen_directions.empty();
  if (!result.enough) settle(tracks, kDoubtSigmas);
  result.link_T_camera = result.frozen_directions.size() == 6 ? chain.cameras.front().link_T_camera
                                                              : batch.arm().link_T_camera;
  result.covariance = batch.Covariance();
  for (int i = 0; i < chain.skeleton.joint_count(); ++i) {
    result.joints.push_back({i, chain.skeleton.joints[i].name, batch.arm().biases[i],
                             std::sqrt(result.covariance(6 + i, 6 + i)), frozen[i]});
  }
  result.verdict = VerdictOn(result, cameras, agrees);
  return result;
}

}  // namespace voxhub
