#pragma once

#include <Eigen/Core>

namespace voxhub {

// This is how a camera departs from what its robot says of it. All zeros mean not at all.
// CameraModel has the formulas. The order is stored, so new parameters go at the end.
struct CameraCalibration {
  // Rays are corrected by these, in this order.
  enum Optics { kScale, kAspect, kShiftX, kShiftY, kRadial2, kRadial4, kOpticsCount };
  // The polynomials over the image have the terms 1, x, y, x^2, xy and y^2.
  static constexpr int kTermCount = 6;

  enum Index {
    // A rolling shutter takes the last row this many seconds after the first.
    kDepthReadout,
    kColorReadout,
    // The middle rows are taken so many seconds after their stamps. Images tell only the
    // difference.
    // None is stamped before it is taken, so the later of the two is held at 0.
    kDepthTime,
    kColorTime,
    // Both images have these optics, and the colour has those of the registration besides.
    kOptics,
    kRegistration = kOptics + kOpticsCount,
    // One polynomial is added to the inverse depth, and the other is a share of it.
    kDepthOffset = kRegistration + kOpticsCount,
    kDepthGain = kDepthOffset + kTermCount,
    kCount = kDepthGain + kTermCount,
  };
  using Vector = Eigen::Matrix<double, kCount, 1>;

  bool operator==(const CameraCalibration&) const = default;
  // No camera is this far off, and the model would fold its images over.
  bool IsSound() const { return (values.array().abs() < 1).all(); }

  Vector values = Vector::Zero();
};

// This is what it takes to bring all rows of both images of a frame to one instant.
struct FrameMotion {
  // The camera has this linear and then angular velocity, in its own frame.
  Eigen::Matrix<double, 6, 1> velocity = Eigen::Matrix<double, 6, 1>::Zero();
  double color_offset_s = 0;  // The colour's stamp is this much later than the depth's.
};

}  // namespace voxhub
