#pragma once

#include <Eigen/Geometry>

#include "gpu/camera.h"
#include "storage/camera_calibration.h"

namespace voxhub {

// A camera model relates the raw pixels of one frame to points, by a calibration and the frame's
// motion. Points are in the camera's frame at the depth's stamp.
//
// A pixel is given by its ray (x, y, 1) through the nominal pinhole camera, so the image may have
// any size. A depth reading is that x and y, and then its raw depth.
class CameraModel {
 public:
  // These are derivatives by the velocity, and then by the calibration.
  static constexpr int kParameterCount = 6 + CameraCalibration::kCount;
  using Derivative = Eigen::Matrix<double, kParameterCount, 1>;

  CameraModel(const gpu::Camera& camera, const CameraCalibration& calibration,
              const FrameMotion& motion);

  Eigen::Vector3d DepthPoint(const Eigen::Vector3d& reading) const;
  // Returns the point that a colour pixel shows if that lies at `depth_m`.
  Eigen::Vector3d ColorPoint(const Eigen::Vector2d& ray, double depth_m) const;

  // These are the inverses of the two, for a point in front of the camera. The second returns the
  // ray and then the depth.
  Eigen::Vector3d ProjectToDepth(const Eigen::Vector3d& point) const;
  Eigen::Vector3d ProjectToColor(const Eigen::Vector3d& point) const;

  // Each returns the derivative of its point's component along `direction`.
  Derivative DifferentiateDepthPoint(const Eigen::Vector3d& reading,
                                     const Eigen::Vector3d& direction) const;
  Derivative DifferentiateColorPoint(const Eigen::Vector2d& ray, double depth_m,
                                     const Eigen::Vector3d& direction) const;

  // Returns by what share the calibration shortens a reading, as a derivative.
  CameraCalibration::Vector ScaleDerivative(const Eigen::Vector3d& reading) const;

  const CameraCalibration& calibration() const { return calibration_; }
  const FrameMotion& motion() const { return motion_; }

 private:
  using Optics = Eigen::Matrix<double, CameraCalibration::kOpticsCount, 1>;
  using Terms = Eigen::Matrix<double, CameraCalibration::kTermCount, 1>;

  Eigen::Vector2d Corrected(const Eigen::Vector2d& ray, const Optics& optics) const;
  // Returns the derivative of that ray's component along `direction`, by the optics.
  Optics DifferentiateCorrected(const Eigen::Vector2d& ray, const Optics& optics,
                                const Eigen::Vector2d& direction) const;
  Terms TermsAt(const Eigen::Vector2d& ray) const;
  double CorrectedDepthM(const Eigen::Vector3d& reading) const;
  // This runs from -0.5 at the top of the image to 0.5 at its bottom.
  double RowOf(double y) const { return row_per_y_ * y + row_at_axis_; }
  double DepthTimeS(double y) const;
  double ColorTimeS(double y) const;
  // Takes a point from the camera's frame at `time_s` to that at the stamp.
  Eigen::Vector3d Moved(const Eigen::Vector3d& point, double time_s) const;
  Eigen::Vector3d FlowAt(const Eigen::Vector3d& point) const;
  // Returns the ray and the depth at which an image with these optics and times has a point.
  Eigen::Vector3d Project(const Eigen::Vector3d& point, const Optics& optics, double readout_s,
                          double offset_s) const;

  CameraCalibration calibration_;
  FrameMotion motion_;
  Optics depth_optics_;
  Optics color_optics_;
  // The middle rows of the two images were taken this long after the stamp.
  double depth_time_s_;
  double color_time_s_;
  // The polynomials take rays in units of half the image's diagonal, whatever its field of view.
  double per_radius_;
  double row_per_y_;
  double row_at_axis_;
};

// Returns the pinhole camera whose pixels are those of the raw depth, at the centre of the image.
gpu::Camera EstimatedPinhole(const gpu::Camera& given, const CameraCalibration& calibration);

}  // namespace voxhub
