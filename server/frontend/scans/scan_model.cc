#include "server/frontend/scans/scan_model.h"

#include <algorithm>

#include "server/estimation/hessian_factor.h"
#include "server/registration/degeneracy.h"
#include "server/registration/scan_search.h"

namespace voxhub {
namespace {

int64_t MiddleOf(const ScanFrame& scan) {
  return scan.stamp_ns + std::llround(1e9 * scan.scan.middle_s);
}

}  // namespace

ScanModel::ScanModel(SlidingWindow& window) : window_(window) {
  for (const Scanner& scanner : window.rig().sensors.scanners) {
    tracks_.emplace_back();
    calibrators_.emplace_back(scanner);
  }
}

bool ScanModel::IsRecent(std::optional<int64_t> stamp_ns, double max_age_s) const {
  return stamp_ns && std::abs(ToSeconds(window_.newest().stamp_ns - *stamp_ns)) <= max_age_s;
}

bool ScanModel::IsMotionMeasured() const {
  return window_.motion().measured || window_.motion().rotation;
}

Eigen::Isometry3d ScanModel::BodyFromScanner(const ScanFrame& scan,
                                             const Vector6d& velocity) const {
  return scan.scan.base_T_scanner *
         Retract(ToSeconds(MiddleOf(scan) - window_.newest().stamp_ns) * velocity);
}

// The poses at the middles of sweeps do not depend on the velocity, so no error of that feeds back.
std::optional<Vector6d> ScanModel::VelocityTo(const ScanFrame& scan,
                                              const Eigen::Isometry3d& local_T_scanner) const {
  constexpr double kMaxIntervalS = 0.5;
  const Track& track = tracks_[scan.scanner];
  const double interval_s = ToSeconds(MiddleOf(scan) - track.middle_ns);
  if (!track.local_T_scanner || interval_s <= 0 || interval_s > kMaxIntervalS) return std::nullopt;
  return VelocityOf(Local(track.local_T_scanner->inverse() * local_T_scanner), interval_s);
}

void ScanModel::Preprocess(PreparedFrame& frame) {
  const WindowFrame& now = window_.newest();
  for (ScanFrame& scan : frame.scans) {
    if (frame.was_relocated) tracks_[scan.scanner].local_T_scanner.reset();
    const Matrix6d to_scanner = Adjoint(scan.scan.base_T_scanner.inverse());
    if (IsMotionMeasured()) {
      scan.velocity =
          to_scanner *
          VelocityOf(Local(window_.base().StepTo(window_.values(), now.index)), now.elapsed_s);
    } else {
      scan.velocity = frame.pose_is_given ? Vector6d(to_scanner * window_.velocity)
                                          : tracks_[scan.scanner].velocity;
    }
    scan.body_T_scanner = BodyFromScanner(scan, scan.velocity);
    if (frame.cameras.empty() || !window_.rig().sensors.self_calibrates) continue;
    const std::optional<Eigen::Isometry3d> mount = calibrators_[scan.scanner].Add(
        scan, frame.cameras.front(), window_.rig().body_T_camera(), window_.local_T_camera());
    if (!mount) continue;
    scan.sensor->Remount(scan.scan.base_T_scanner = *mount);
    scan.body_T_scanner = BodyFromScanner(scan, scan.velocity);
  }
}

void ScanModel::Measure(PreparedFrame& frame, MapFit& fit) {
  for (ScanFrame& scan : frame.scans) Register(frame, scan, fit);
  if (!fit.registered && !frame.scans.empty()) registered_ns_.reset();
  InflateCameraCovariances(frame);
}

// A camera has far more residuals than a scanner, but they all share the flaws of its depth and its
// intrinsics. Taken as independent, they would give the pair the drift of the camera alone.
void ScanModel::InflateCameraCovariances(PreparedFrame& frame) const {
  constexpr double kMaxAgeS = 0.25;
  // If only its information within the plane is reduced, a camera drifts in tilt.
  constexpr size_t kMaxUnobserved = 2;
  if (!IsRecent(registered_ns_, kMaxAgeS) || unobserved_.size() > kMaxUnobserved) return;
  const Matrix6d observed = ProjectionAcross(unobserved_);
  const Matrix6d covariance = observed * DiagonalCovariance(0.15, 0.03) * observed;
  for (std::vector<CameraFrame>* cameras : {&frame.cameras, &frame.cameras_without_depth}) {
    for (CameraFrame& camera : *cameras) {
      const Eigen::Isometry3d camera_T_first =
          window_.LocalFromCamera(camera).inverse() * window_.local_T_camera();
      camera.shared_covariance = TransformCovariance(camera_T_first, covariance);
    }
  }
}

void ScanModel::MeasureWithoutDepth(PreparedFrame& frame, MapFit& fit) {
  Measure(frame, fit);
  if (frame.scans.empty() || fit.registered) return;
  fit.contradicted = std::ranges::any_of(frame.scans, &ScanFrame::is_contradicted);
  fit.reason = fit.contradicted ? TrackingReason::kContradicted : TrackingReason::kNoOverlap;
}

void ScanModel::Register(const PreparedFrame& frame, ScanFrame& scan, MapFit& fit) {
  constexpr double kMinOverlap = 0.1;
  constexpr double kMinInlierRatio = 0.5;
  // With both of these, no other start does better.
  constexpr double kSureInliers = 0.5;
  constexpr double kSureInlierRatio = 0.85;
  // Another start must explain so much more of the scan, since a corridor fits at many.
  constexpr double kMinGain = 0.1;
  const Eigen::Isometry3d predicted =
      window_.values().pose(BodyPose(window_.newest().index)) * scan.body_T_scanner;
  const std::unique_ptr<ScanMatcher> matcher =
      ScanMatcher::For(scan.scan, frame.scan_layers, predicted);
  if (!matcher) return;
  const Scan sample = scan.scan.Sample();
  Trial best = Align(*matcher, scan, sample, predicted);
  if (best.fit.inliers < kSureInliers || best.fit.inlier_ratio() < kSureInlierRatio) {
    ScanSearch search(scan.scan.Deskewed(scan.velocity), predicted);
    for (const PlacedScanLayer& layer : frame.scan_layers) search.Add(layer);
    // Without odometry, the search widens with the time since the last frame.
    const double unmeasured_s = window_.motion().measured ? 0 : window_.newest().elapsed_s;
    const double reach_rad = std::clamp(2 * unmeasured_s, 0.7, 2.0);
    const double reach_m =
        std::max<double>(std::clamp(2 * unmeasured_s, 0.7, 2.0),
                         window_.motion().measured ? 0 : sample.usual_range_m / 3);
    if (const auto starts = search.Near(reach_m, reach_rad); !starts.empty()) {
      Trial other = Align(*matcher, scan, sample, starts.front());
      if (other.score() > best.score() + kMinGain) best = std::move(other);
    }
  }
  if (best.fit.overlap < kMinOverlap || !best.factor) return;
  scan.is_contradicted = best.fit.inlier_ratio() < kMinInlierRatio;
  if (scan.is_contradicted) return;

  window_.smoother() = std::move(best.smoother);
  window_.newest().map_factors.push_back(*best.factor);
  scan.velocity = best.velocity;
  scan.body_T_scanner = BodyFromScanner(scan, scan.velocity);
  const Matrix6d to_scanner =
      Adjoint(scan.body_T_scanner.inverse() * window_.rig().body_T_camera());
  const std::vector<Vector6d> degenerate =
      DegenerateDirectionsOf(to_scanner.transpose() * best.information * to_scanner);
  fit.degenerate_directions =
      fit.registered ? CommonDirections(fit.degenerate_directions, degenerate) : degenerate;
  unobserved_ = fit.degenerate_directions;
  registered_ns_ = window_.newest().stamp_ns;
  fit.registered = true;
  fit.reason = TrackingReason::kAligned;
  fit.figures = {best.fit.overlap, best.fit.inlier_ratio(), best.fit.residual_m};
}

// A laser cannot tell its height or tilt. It is held to its plane, unless a camera has taken it
// off.
NormalEquations6 ScanModel::Weighted(const NormalEquations6& plane) const {
  // The prior on the plane must outweigh a camera's factors, and is dropped beyond one sigma.
  constexpr double kWeight = 25;
  constexpr double kFreeS = 2;
  if (!window_.rig().sensors.has_camera) return plane;
  if (IsRecent(tilted_ns_, kFreeS) || plane.cost > 1) return {};
  return {kWeight * plane.hessian, kWeight * plane.gradient};
}

ScanModel::Trial ScanModel::Align(const ScanMatcher& matcher, const ScanFrame& scan,
                                  const Scan& sample, const Eigen::Isometry3d& start) const {
  const FrameIndex newest = window_.newest().index;
  FactorGraph factors = window_.Factors();
  Trial trial{window_.smoother(), scan.velocity};
  Eigen::Isometry3d pose = start;
  Scan still;
  for (int level = matcher.level_count() - 1; level >= 0; --level) {
    if (!IsMotionMeasured() && level + 1 < matcher.level_count())
      trial.velocity = VelocityTo(scan, pose).value_or(trial.velocity);
    still = sample.Deskewed(trial.velocity);
    const Eigen::Isometry3d body_T_scanner = BodyFromScanner(scan, trial.velocity);
    trial.smoother.values().Set(BodyPose(newest), Normalized(pose * body_T_scanner.inverse()));
    for (int iteration = 0; iteration < kMaxScanIterations; ++iteration) {
      const NormalEquations6 points = matcher.Linearize(still, pose, level);
      if (points.hessian.isZero(0)) return {};
      const NormalEquations6 plane = Weighted(matcher.HoldToPlane(still, pose));
      trial.information = points.hessian + plane.hessian;
      trial.factor = factors.emplace_back(
          HessianFactor(newest, {points.hessian + plane.hessian, points.gradient + plane.gradient},
                        pose, body_T_scanner));
      trial.smoother.Step(factors);
      factors.pop_back();
      const Eigen::Isometry3d before =
          std::exchange(pose, trial.smoother.values().pose(BodyPose(newest)) * body_T_scanner);
      if (HasSettled(still, before.inverse() * pose, level)) break;
    }
  }
  trial.fit = matcher.Judge(still, pose);
  return trial;
}

void ScanModel::Update(PreparedFrame& frame, const MapFit& fit, bool /*should_integrate*/) {
  // The flaws of a camera account for less, and a ramp or a threshold for more.
  constexpr double kMaxTiltRad = 0.008;
  if (!frame.cameras.empty()) {
    const Eigen::Vector3d turn =
        window_.rig().body_T_camera().linear() * frame.cameras.front().unsettled_turn;
    if (turn.head<2>().norm() > kMaxTiltRad) tilted_ns_ = window_.newest().stamp_ns;
  }
  for (const ScanFrame& scan : frame.scans) {
    const Eigen::Isometry3d pose =
        window_.values().pose(BodyPose(window_.newest().index)) * scan.body_T_scanner;
    const Vector6d velocity =
        fit.registered ? VelocityTo(scan, pose).value_or(Vector6d::Zero()) : Vector6d::Zero();
    tracks_[scan.scanner] = {fit.registered ? std::optional(pose) : std::nullopt, MiddleOf(scan),
                             velocity};
  }
}

}  // namespace voxhub
