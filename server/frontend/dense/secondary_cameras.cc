#include "server/frontend/dense/secondary_cameras.h"

#include <utility>

#include "server/geometry/eigendecomposition.h"
#include "server/registration/dense_alignment.h"

namespace voxhub {
namespace {

// Onto all that is at right angles to the directions.
Matrix6d ProjectionAcross(const std::vector<Vector6d>& directions) {
  Matrix6d across = Matrix6d::Identity();
  for (const Vector6d& direction : directions) {
    const Vector6d unit = (across * direction).normalized();
    across -= unit * unit.transpose();
  }
  return across;
}

}  // namespace

std::vector<Vector6d> SideEvidence::StillFree(
    const std::vector<Vector6d>& degenerate_directions) const {
  // Two free directions that are 25 degrees apart count as one.
  constexpr double kMaxSeen = 0.1;
  if (factors.empty()) return degenerate_directions;
  const auto [values, axes] = Eigendecompose(seen + ProjectionAcross(degenerate_directions));
  std::vector<Vector6d> still_free;
  for (int i = 0; i < 6 && values[i] < kMaxSeen; ++i) still_free.emplace_back(axes.col(i));
  return still_free;
}

SideEvidence AlignSideViews(std::span<const SecondaryCamera> sides,
                            const std::vector<gpu::PlacedVolume>& model,
                            const Eigen::Isometry3d& body_T_first, SlidingWindow& window,
                            SlidingWindow::Factors factors) {
  SideEvidence evidence;
  for (const auto& [view, segmenter, camera] : sides) {
    SlidingWindow trial = window;
    view->Update(model, camera.local_T_it(trial.state()));
    const Alignment alignment =
        Align(*view, trial, factors, {.camera = camera, .segmenter = segmenter});
    // No other start is tried, so a doubt cannot be cleared up.
    if (alignment.fit() != AlignmentQuality::kGood || !alignment.factor) continue;
    window = std::move(trial);
    factors.back().emplace_back(*alignment.factor);
    evidence.factors.emplace_back(*alignment.factor);
    std::vector<Vector6d> degenerate_directions =
        alignment.degeneracy.DegenerateDirections(alignment.term);
    const Eigen::Isometry3d first_T_camera =
        body_T_first.inverse() * camera.body_T_it(window.state());
    for (Vector6d& direction : degenerate_directions)
      direction = Adjoint(first_T_camera) * direction;
    evidence.seen += ProjectionAcross(degenerate_directions);
  }
  return evidence;
}

}  // namespace voxhub
