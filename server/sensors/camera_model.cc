#include "server/sensors/camera_model.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace voxhub {

using Eigen::Vector2d;
using Eigen::Vector3d;
using enum CameraCalibration::Index;
using enum CameraCalibration::Optics;

// Beyond the corners a polynomial would soon fold the image over.
constexpr double kMaxSquaredRadius = 1.3;

// The functions that every sample passes through are written in scalars. Eigen would store single
// numbers and load them as pairs, which stalls the processor.
namespace {

// Returns the offset and the gain of the inverse depth, whose terms are those of TermsAt.
inline std::pair<double, double> DepthErrorsAt(const CameraCalibration& calibration,
                                               double per_radius, const Vector3d& reading) {
  const double x = std::clamp(reading.x() * per_radius, -1.0, 1.0);
  const double y = std::clamp(reading.y() * per_radius, -1.0, 1.0);
  const auto polynomial = [x, y](const double* c) {
    return c[0] + x * (c[1] + x * c[3] + y * c[4]) + y * (c[2] + y * c[5]);
  };
  return {polynomial(&calibration.values[kDepthOffset]),
          polynomial(&calibration.values[kDepthGain])};
}

}  // namespace

CameraModel::CameraModel(const gpu::Camera& camera, const CameraCalibration& calibration,
                         const FrameMotion& motion)
    : calibration_(calibration),
      motion_(motion),
      depth_optics_(calibration.values.segment<Optics::SizeAtCompileTime>(kOptics)),
      color_optics_(depth_optics_ +
                    calibration.values.segment<Optics::SizeAtCompileTime>(kRegistration)),
      depth_time_s_(calibration.values[kDepthTime]),
      color_time_s_(motion.color_offset_s + calibration.values[kColorTime]),
      per_radius_(2 /
                  std::hypot(camera.width / double{camera.fx}, camera.height / double{camera.fy})),
      row_per_y_(double{camera.fy} / camera.height),
      row_at_axis_((camera.cy + 0.5) / camera.height - 0.5) {}

// A lens distorts about its own principal point, which need not be the given one.
inline Vector2d CameraModel::Corrected(const Vector2d& ray, const Optics& optics) const {
  const double x = ray.x() + optics[kShiftX];
  const double y = ray.y() + optics[kShiftY];
  const double r2 = std::min((x * x + y * y) * per_radius_ * per_radius_, kMaxSquaredRadius);
  const double radial = 1 + r2 * (optics[kRadial2] + r2 * optics[kRadial4]);
  return {radial * x + (optics[kScale] + optics[kAspect]) * ray.x(),
          radial * y + (optics[kScale] - optics[kAspect]) * ray.y()};
}

inline CameraModel::Optics CameraModel::DifferentiateCorrected(const Vector2d& ray,
                                                               const Optics& optics,
                                                               const Vector2d& direction) const {
  const Vector2d centred = ray + optics.segment<2>(kShiftX);
  const double r2 = std::min(centred.squaredNorm() * per_radius_ * per_radius_, kMaxSquaredRadius);
  const double by_r2 = r2 < kMaxSquaredRadius ? optics[kRadial2] + 2 * r2 * optics[kRadial4] : 0;
  const double outwards = direction.dot(centred);
  Optics derivative;
  derivative << direction.dot(ray), direction.x() * ray.x() - direction.y() * ray.y(),
      (1 + r2 * (optics[kRadial2] + r2 * optics[kRadial4])) * direction +
          2 * per_radius_ * per_radius_ * by_r2 * outwards * centred,
      r2 * outwards, r2 * r2 * outwards;
  return derivative;
}

inline CameraModel::Terms CameraModel::TermsAt(const Vector2d& ray) const {
  const double x = std::clamp(ray.x() * per_radius_, -1.0, 1.0);
  const double y = std::clamp(ray.y() * per_radius_, -1.0, 1.0);
  return {1, x, y, x * x, x * y, y * y};
}

inline double CameraModel::CorrectedDepthM(const Vector3d& reading) const {
  const auto [offset, gain] = DepthErrorsAt(calibration_, per_radius_, reading);
  return reading.z() / (1 + gain + offset * reading.z());
}

inline double CameraModel::DepthTimeS(double y) const {
  return calibration_.values[kDepthReadout] * RowOf(y) + depth_time_s_;
}

inline double CameraModel::ColorTimeS(double y) const {
  return calibration_.values[kColorReadout] * RowOf(y) + color_time_s_;
}

inline Vector3d CameraModel::FlowAt(const Vector3d& point) const {
  const auto& v = motion_.velocity;
  return {v[0] + v[4] * point.z() - v[5] * point.y(), v[1] + v[5] * point.x() - v[3] * point.z(),
          v[2] + v[3] * point.y() - v[4] * point.x()};
}

// This is the exponential of the twist to second order, which errs by 0.2 mm a metre at 6 degrees.
inline Vector3d CameraModel::Moved(const Vector3d& point, double time_s) const {
  const Vector3d flow = FlowAt(point);
  const auto& v = motion_.velocity;
  const double half_s = time_s / 2;
  return {point.x() + time_s * (flow.x() + half_s * (v[4] * flow.z() - v[5] * flow.y())),
          point.y() + time_s * (flow.y() + half_s * (v[5] * flow.x() - v[3] * flow.z())),
          point.z() + time_s * (flow.z() + half_s * (v[3] * flow.y() - v[4] * flow.x()))};
}

Vector3d CameraModel::DepthPoint(const Vector3d& reading) const {
  const Vector2d ray = Corrected({reading.x(), reading.y()}, depth_optics_);
  const double z = CorrectedDepthM(reading);
  return Moved({z * ray.x(), z * ray.y(), z}, DepthTimeS(reading.y()));
}

Vector3d CameraModel::ColorPoint(const Vector2d& ray, double depth_m) const {
  const Vector2d corrected = Corrected(ray, color_optics_);
  return Moved({depth_m * corrected.x(), depth_m * corrected.y(), depth_m}, ColorTimeS(ray.y()));
}

// The time depends on the row and the row on the time, so both are found by fixed-point iteration.
Vector3d CameraModel::Project(const Vector3d& point, const Optics& optics, double readout_s,
                              double offset_s) const {
  constexpr int kIterations = 3;
  double x = point.x() / point.z();
  double y = point.y() / point.z();
  double z = 0;
  for (int i = 0; i < kIterations; ++i) {
    const Vector3d then = Moved(point, -offset_s - readout_s * std::clamp(RowOf(y), -0.6, 0.6));
    const Vector2d corrected = Corrected({x, y}, optics);
    z = then.z();
    x += then.x() / z - corrected.x();
    y += then.y() / z - corrected.y();
  }
  return {x, y, z};
}

Vector3d CameraModel::ProjectToDepth(const Vector3d& point) const {
  Vector3d reading =
      Project(point, depth_optics_, calibration_.values[kDepthReadout], depth_time_s_);
  const auto [offset, gain] = DepthErrorsAt(calibration_, per_radius_, reading);
  reading.z() *= (1 + gain) / (1 - offset * reading.z());
  return reading;
}

Vector3d CameraModel::ProjectToColor(const Vector3d& point) const {
  return Project(point, color_optics_, calibration_.values[kColorReadout], color_time_s_);
}

CameraCalibration::Vector CameraModel::ScaleDerivative(const Vector3d& reading) const {
  CameraCalibration::Vector derivative = CameraCalibration::Vector::Zero();
  derivative.segment<Terms::SizeAtCompileTime>(kDepthGain) = TermsAt(reading.head<2>());
  derivative.segment<Terms::SizeAtCompileTime>(kDepthOffset) =
      reading.z() * TermsAt(reading.head<2>());
  return derivative;
}

// Both derivatives leave out the small rotation between a row's time and the stamp.
CameraModel::Derivative CameraModel::DifferentiateDepthPoint(const Vector3d& reading,
                                                             const Vector3d& direction) const {
  const Vector2d ray = reading.head<2>();
  const double z = CorrectedDepthM(reading);
  const Vector3d point = z * Corrected(ray, depth_optics_).homogeneous();
  const double time_s = DepthTimeS(ray.y());
  const Terms by_offset = -z * direction.dot(point) * TermsAt(ray);
  Derivative derivative = Derivative::Zero();
  derivative.head<6>() << time_s * direction, time_s * point.cross(direction);
  auto by = derivative.tail<CameraCalibration::kCount>();
  const double by_time = direction.dot(FlowAt(point));
  by[kDepthReadout] = RowOf(ray.y()) * by_time;
  by[kDepthTime] = by_time;
  by.segment<Optics::SizeAtCompileTime>(kOptics) =
      DifferentiateCorrected(ray, depth_optics_, z * direction.head<2>());
  by.segment<Terms::SizeAtCompileTime>(kDepthOffset) = by_offset;
  by.segment<Terms::SizeAtCompileTime>(kDepthGain) = by_offset / reading.z();
  return derivative;
}

CameraModel::Derivative CameraModel::DifferentiateColorPoint(const Vector2d& ray, double depth_m,
                                                             const Vector3d& direction) const {
  const Vector3d point = depth_m * Corrected(ray, color_optics_).homogeneous();
  const double time_s = ColorTimeS(ray.y());
  const Optics by_optics =
      DifferentiateCorrected(ray, color_optics_, depth_m * direction.head<2>());
  Derivative derivative = Derivative::Zero();
  derivative.head<6>() << time_s * direction, time_s * point.cross(direction);
  auto by = derivative.tail<CameraCalibration::kCount>();
  const double by_time = direction.dot(FlowAt(point));
  by[kColorReadout] = RowOf(ray.y()) * by_time;
  by[kColorTime] = by_time;
  by.segment<Optics::SizeAtCompileTime>(kOptics) = by_optics;
  by.segment<Optics::SizeAtCompileTime>(kRegistration) = by_optics;
  return derivative;
}

gpu::Camera EstimatedPinhole(const gpu::Camera& given, const CameraCalibration& calibration) {
  const Eigen::Vector4f optics = calibration.values.segment<4>(kOptics).cast<float>();
  gpu::Camera camera = given;
  camera.fx /= 1 + optics[kScale] + optics[kAspect];
  camera.fy /= 1 + optics[kScale] - optics[kAspect];
  camera.cx -= optics[kShiftX] * camera.fx;
  camera.cy -= optics[kShiftY] * camera.fy;
  return camera;
}

}  // namespace voxhub
