#pragma once

#include "storage/camera_calibration.h"
#include "storage/sensors.h"

namespace voxhub {

// This is what is believed of a camera's calibration, beside the pairs that a bundle still has.
class CalibrationPrior {
 public:
  using Vector = CameraCalibration::Vector;
  using Matrix = Eigen::Matrix<double, CameraCalibration::kCount, CameraCalibration::kCount>;

  struct Equations {
    Matrix hessian;
    Vector gradient;
  };

  // The prior is centred on the sensors' initial calibration, and holds what is not to be
  // estimated.
  explicit CalibrationPrior(const Sensors& sensors);

  // Takes in the equations of a pair that is marginalized, which were made at `calibration`.
  void Add(const Equations& equations, const CameraCalibration& calibration);

  // Returns its own equations at `calibration`, for a bundle that has so many pairs of the camera.
  Equations At(const CameraCalibration& calibration, double pair_count) const;

  // Noise in parameters that a good camera does not need would cost it accuracy. So the times, and
  // likewise all the rest, stay at their initial values until one of them is significant. This
  // returns the Lagrange multipliers for that: a bundle's estimate moves by the covariance times
  // them.
  Vector HoldInsignificant(const CameraCalibration& before, const Vector& estimate,
                           const Matrix& covariance) const;

  CameraCalibration initial;

 private:
  Vector sigmas_;
  // These are the systematic errors of the estimates, which more images do not average out.
  Vector least_sigmas_;
  // The marginalized pairs come to this Gaussian, in information form.
  double pair_count_ = 0;
  Matrix information_ = Matrix::Zero();
  Vector weighted_mean_ = Vector::Zero();
};

}  // namespace voxhub
