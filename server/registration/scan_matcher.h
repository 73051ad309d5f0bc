// These register a scan to the scan layers of submaps, by ICP.
#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <span>

#include "gpu/aligner.h"
#include "server/map/layers/scan_layer.h"

namespace voxhub {

// All are shares of a scan's points, but the last.
struct ScanFit {
  double inlier_ratio() const { return overlap > 0 ? inliers / overlap : 0; }

  double overlap = 0;      // The map knows their places or their rays.
  double inliers = 0;      // They lie on its surfaces.
  double see_through = 0;  // They lie behind one.
  double residual_m = 0;
};

// This sums the point-to-plane residuals of a scan. All is in the scanner's frame.
class ScanResiduals {
 public:
  // `own_normal` is the scan's estimate of `normal`, whose noise is not the map's. If there is
  // none, `variance_rad2` says how much of the normal is noise.
  void Add(const Eigen::Vector3f& point, const Eigen::Vector3f& normal,
           const Eigen::Vector3f& own_normal, float variance_rad2, float residual_m, float weight);
  // Returns their normal equations, which say nothing of degenerate directions.
  NormalEquations6 Information() const;

 private:
  Eigen::Matrix<float, 6, 6> hessian_ = Eigen::Matrix<float, 6, 6>::Zero();
  Eigen::Matrix<float, 6, 6> unshared_ = Eigen::Matrix<float, 6, 6>::Zero();
  Eigen::Matrix<float, 6, 1> gradient_ = Eigen::Matrix<float, 6, 1>::Zero();
  Eigen::Matrix4f moments_ = Eigen::Matrix4f::Zero();
  int count_ = 0;
};

class ScanMatcher {
 public:
  // The layers must outlive it. It is for poses near this one, and is null if they have nothing
  // that such a scanner can be registered to.
  static std::unique_ptr<ScanMatcher> For(const Scan& scan, std::span<const PlacedScanLayer> layers,
                                          const Eigen::Isometry3d& frame_T_scanner);
  virtual ~ScanMatcher() = default;

  // ICP goes through these from the last to the first, and each reaches less far than the one
  // before.
  virtual int level_count() const = 0;
  // The scan is deskewed, and the equations are in its tangent space.
  virtual NormalEquations6 Linearize(const Scan& scan, const Eigen::Isometry3d& frame_T_scanner,
                                     int level) const = 0;
  // Returns equations that hold a laser to the map's plane, which its readings cannot.
  virtual NormalEquations6 HoldToPlane(const Scan& /*scan*/,
                                       const Eigen::Isometry3d& /*frame_T_scanner*/) const {
    return {};
  }
  virtual ScanFit Judge(const Scan& scan, const Eigen::Isometry3d& frame_T_scanner) const = 0;
};

struct ScanRegistration {
  Eigen::Isometry3d frame_T_scanner;
  Matrix6d information;
  ScanFit fit;
};

// This is for a deskewed scan with no other sensors and no past.
ScanRegistration RegisterScan(const ScanMatcher& matcher, const Scan& scan,
                              const Eigen::Isometry3d& start);

// Returns whether an iteration has moved the points so little that its level is done.
bool HasSettled(const Scan& scan, const Eigen::Isometry3d& before_T_after, int level);
inline constexpr int kMaxScanIterations = 10;

}  // namespace voxhub
