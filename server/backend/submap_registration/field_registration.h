// This registers two distance fields with each other, after Reijgwart et al., "Voxgraph" (2020). It
// needs no images, so it works in the dark and for views from opposite sides.
#pragma once

#include <optional>

#include "server/backend/submap_registration/distance_field.h"
#include "server/geometry/se3.h"

namespace voxhub {

// These are areas of the surfaces of two fields, each as the mean of the two.
struct FieldAgreement {
  // The higher, the likelier it is that the two show the same place.
  double score_m2() const { return salient_m2 - 2 * contradicted_m2; }

  double matched_m2 = 0;
  double salient_m2 = 0;       // This is a part of what is matched.
  double contradicted_m2 = 0;  // The other field has seen through it.
};

enum class Surfaces { kAll, kSalient };
FieldAgreement CompareFields(const DistanceField& a, const DistanceField& b,
                             const Eigen::Isometry3d& a_T_b, Surfaces surfaces = Surfaces::kAll);

// Returns the area of the largest flat surface of one field that the other has clearly seen
// through.
double LargestContradictedPlaneM2(const DistanceField& a, const DistanceField& b,
                                  const Eigen::Isometry3d& a_T_b);

struct FieldRegistration {
  Eigen::Isometry3d a_T_b;
  // This is in the tangent space of `b`. It is zero along degenerate directions.
  Matrix6d information;
  FieldAgreement agreement;
};

// Runs ICP from a guess that is within three cells. Along a corridor, whose walls leave one
// direction degenerate, it searches up to `max_slide_m` each way for where the salient surfaces
// fit.
FieldRegistration RegisterFields(const DistanceField& a, const DistanceField& b,
                                 const Eigen::Isometry3d& guess, double max_slide_m);

}  // namespace voxhub
