#pragma once

#include <optional>
#include <vector>

#include "server/frontend/scans/mount_calibrator.h"
#include "server/frontend/sliding_window.h"
#include "server/registration/scan_matcher.h"

namespace voxhub {

// This model deskews the scans of lasers and lidars, and registers them to the scan layers.
class ScanModel final : public MeasurementModel {
 public:
  explicit ScanModel(SlidingWindow& window);

  void Preprocess(PreparedFrame& frame) override;
  void Measure(PreparedFrame& frame, MapFit& fit) override;
  void MeasureWithoutDepth(PreparedFrame& frame, MapFit& fit) override;
  void Update(PreparedFrame& frame, const MapFit& fit, bool should_integrate) override;

 private:
  // These are of a scanner's last scan, at the middle of its sweep.
  struct Track {
    std::optional<Eigen::Isometry3d> local_T_scanner;
    int64_t middle_ns = 0;
    Vector6d velocity = Vector6d::Zero();
  };
  // This is the window after ICP from one start.
  struct Trial {
    double score() const { return 2 * fit.inliers - fit.overlap; }

    FixedLagSmoother smoother;
    Vector6d velocity;
    std::optional<Factor> factor;
    Matrix6d information = Matrix6d::Zero();
    ScanFit fit;
  };

  bool IsRecent(std::optional<int64_t> stamp_ns, double max_age_s) const;
  bool IsMotionMeasured() const;
  // Returns where the scanner was at the middle of its sweep, from the body at the frame's stamp.
  Eigen::Isometry3d BodyFromScanner(const ScanFrame& scan, const Vector6d& velocity) const;
  // Returns the velocity that brings the scanner there from its last scan, if that is recent.
  std::optional<Vector6d> VelocityTo(const ScanFrame& scan,
                                     const Eigen::Isometry3d& local_T_scanner) const;
  void InflateCameraCovariances(PreparedFrame& frame) const;
  void Register(const PreparedFrame& frame, ScanFrame& scan, MapFit& fit);
  NormalEquations6 Weighted(const NormalEquations6& plane) const;
  Trial Align(const ScanMatcher& matcher, const ScanFrame& scan, const Scan& sample,
              const Eigen::Isometry3d& start) const;

  SlidingWindow& window_;
  // The latest scans that were registered left these motions of the first camera free.
  std::vector<Vector6d> unobserved_;
  std::optional<int64_t> registered_ns_;
  std::optional<int64_t> tilted_ns_;  // The camera last saw the robot tilt then.
  std::vector<Track> tracks_;
  std::vector<MountCalibrator> calibrators_;
};

}  // namespace voxhub
