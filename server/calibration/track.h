#pragma once

#include <Eigen/Geometry>
#include <span>
#include <vector>

#include "server/calibration/observations.h"

namespace voxhub {

// Normal equations in the small motions of all the views' cameras, six entries each.
struct CameraEquations {
  Eigen::MatrixXd hessian;
  Eigen::VectorXd gradient;
};

// A track is a landmark and its observations. The landmark is no variable: it is triangulated anew
// for the cameras as they are, and then eliminated. Errors are under a Cauchy loss of
// `cauchy_scale`.
class FeatureTrack {
 public:
  struct Entry {
    int view = 0;
    LandmarkObservation observation;
  };
  using Cameras = std::span<const Eigen::Isometry3d>;  // Of the colour, in any one frame.

  // Two or more, of different views.
  explicit FeatureTrack(std::vector<Entry> entries);

  void Place(Cameras cameras, double cauchy_scale);
  void AddTo(CameraEquations& equations, Cameras cameras, double cauchy_scale) const;
  // Of each entry, in its sigmas: two across the ray, and one along it.
  std::vector<Eigen::Vector3d> Errors(Cameras cameras) const;

  const std::vector<Entry>& entries() const { return entries_; }

 private:
  struct Linearized;
  Linearized Linearize(const Entry& entry, Cameras cameras, double cauchy_scale) const;

  std::vector<Entry> entries_;
  // Its ray and inverse depth in the first entry's view, so that it moves along with that.
  Eigen::Vector3d landmark_;
};

}  // namespace voxhub
