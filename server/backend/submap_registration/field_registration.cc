#include "server/backend/submap_registration/field_registration.h"

#include <algorithm>

#include "server/geometry/eigendecomposition.h"
#include "server/registration/degeneracy.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Isometry3f;
using Eigen::Vector3f;
using Point = DistanceField::Point;

// This adds half of what the points of `b` find in `a`.
void AddOneWay(const DistanceField& a, const DistanceField& b, const Isometry3f& a_T_b,
               Surfaces surfaces, FieldAgreement& agreement) {
  const auto tolerance_m = static_cast<float>(1.5 * a.cell_m());
  const double area_m2 = b.point_area_m2() / 2;
  for (const Point& point : b.points()) {
    if (surfaces == Surfaces::kSalient && !point.is_salient) continue;
    const Vector3f position = a_T_b * point.position;
    const Point* nearest = a.Nearest(position);
    if (nearest == nullptr || (nearest->position - position).norm() > tolerance_m) {
      if (a.IsFree(position) && a.Covers(position)) agreement.contradicted_m2 += area_m2;
    } else if (nearest->normal.dot(a_T_b.linear() * point.normal) > 0.5f) {
      agreement.matched_m2 += area_m2;
      if (point.is_salient && nearest->is_salient) agreement.salient_m2 += area_m2;
    }
  }
}

size_t LargestPlaneSeenThrough(const DistanceField& a, const DistanceField& b,
                               const Isometry3f& a_T_b) {
  constexpr size_t kSeeds = 32;
  constexpr float kMaxRadiusM = 2.5f;
  std::vector<Point> gone;
  for (const Point& point : b.points()) {
    const Vector3f position = a_T_b * point.position;
    const Vector3f margin = static_cast<float>(2 * a.cell_m()) * (a_T_b.linear() * point.normal);
    if (a.IsFree(position) && a.IsFree(position + margin) && a.IsFree(position - margin))
      gone.push_back(point);
  }
  size_t largest = 0;
  for (size_t i = 0; i < kSeeds && !gone.empty(); ++i) {
    const Point& seed = gone[i * gone.size() / kSeeds];
    largest = std::max<size_t>(largest, std::ranges::count_if(gone, [&](const Point& point) {
                                 const Vector3f way = point.position - seed.position;
                                 return point.normal.dot(seed.normal) > 0.8f &&
                                        way.norm() < kMaxRadiusM &&
                                        std::abs(way.dot(seed.normal)) < 2 * a.cell_m();
                               }));
  }
  return largest;
}

// These are the point-to-plane equations, in the tangent space of `b`.
struct Linearization {
  Linearization(const DistanceField& a, const DistanceField& b, const Isometry3d& a_T_b,
                double gate_m) {
    constexpr size_t kMaxPoints = 3000;
    constexpr double kSigmaM = 0.03;
    const size_t stride = b.points().size() / kMaxPoints + 1;
    const Isometry3f a_from_b = a_T_b.cast<float>();
    const Isometry3f b_from_a = a_from_b.inverse();
    gpu::GradientHessians gradients{Matrix6d::Zero(), Matrix6d::Zero(), Matrix6d::Zero()};
    for (size_t i = 0; i < b.points().size(); i += stride) {
      const Point& point = b.points()[i];
      const Point* nearest = a.Nearest(a_from_b * point.position);
      if (nearest == nullptr) continue;
      const Eigen::Vector3d position = point.position.cast<double>();
      const Eigen::Vector3d own_normal = point.normal.cast<double>();
      const Eigen::Vector3d normal = (b_from_a.linear() * nearest->normal).cast<double>();
      const Eigen::Vector3d miss = position - (b_from_a * nearest->position).cast<double>();
      const double distance_m = normal.dot(miss);
      // A point beyond the edge of the other surface has no partner.
      if (normal.dot(own_normal) < 0.8 || std::abs(distance_m) > gate_m ||
          (miss - distance_m * normal).norm() > a.cell_m())
        continue;
      Eigen::Matrix<double, 3, 6> motion;
      motion << Eigen::Matrix3d::Identity(), -Hat(position);
      const Vector6d jacobian = motion.transpose() * normal;
      const double weight = 1 / (kSigmaM * kSigmaM * (1 + std::pow(3 * distance_m / gate_m, 2)));
      term.geometry.hessian += weight * jacobian * jacobian.transpose();
      term.geometry.gradient += weight * distance_m * jacobian;
      gradients.shared += jacobian * (own_normal.transpose() * motion);
      gradients.model += jacobian * jacobian.transpose();
      gradients.unit += motion.transpose() * motion;
    }
    // A surfel's normal is coarser than a pixel's, and the edges of two fields have like errors.
    constexpr double kCoarseness = 6;
    const Matrix6d none = Matrix6d::Zero();
    degeneracy = Degeneracy({{(gradients.shared + gradients.shared.transpose()) / 2,
                              gradients.model, kCoarseness * gradients.unit},
                             {none, none, none}});
    equations = degeneracy.Information(term, 0);
  }

  gpu::DenseTerm term;
  Degeneracy degeneracy;
  NormalEquations6 equations;
};

Linearization Settle(const DistanceField& a, const DistanceField& b, Isometry3d& a_T_b) {
  // This holds the degenerate directions.
  const Matrix6d damping = 30 * Matrix6d::Identity();
  for (const double gate_cells : {3.5, 3.5, 2.5, 1.5, 1.0, 1.0}) {
    const NormalEquations6 equations =
        Linearization(a, b, a_T_b, gate_cells * a.cell_m()).equations;
    a_T_b = a_T_b * Retract(-Inverted(equations.hessian + damping) * equations.gradient);
  }
  return {a, b, a_T_b, a.cell_m()};
}

// Returns the shift along `direction` at which the salient surfaces fit, if only one does.
std::optional<double> Slide(const DistanceField& a, const DistanceField& b, const Isometry3d& a_T_b,
                            const Eigen::Vector3d& direction, double max_slide_m) {
  constexpr double kMinScoreM2 = 0.4;
  constexpr double kPeakWidthM = 0.5;
  constexpr double kMaxRivalShare = 0.6;
  constexpr double kTopShare = 0.7;
  const double step_m = a.cell_m() / 2;
  const auto steps = static_cast<int>(max_slide_m / step_m);
  std::vector<std::pair<double, double>> scores;  // Each has its shift.
  for (int i = -steps; i <= steps; ++i) {
    const Isometry3d shifted = a_T_b * Eigen::Translation3d(i * step_m * direction);
    scores.emplace_back(CompareFields(a, b, shifted, Surfaces::kSalient).score_m2(), i * step_m);
  }
  const auto [best, best_shift_m] = std::ranges::max(scores);
  if (best < kMinScoreM2 || std::abs(best_shift_m) > max_slide_m - kPeakWidthM / 2)
    return std::nullopt;
  // The tolerance flattens the peak, so its middle counts.
  double sum = 0;
  double total = 0;
  for (const auto& [score, shift_m] : scores) {
    if (std::abs(shift_m - best_shift_m) > kPeakWidthM && score > kMaxRivalShare * best)
      return std::nullopt;
    const double weight = std::max(score - kTopShare * best, 0.0);
    sum += weight * shift_m;
    total += weight;
  }
  return sum / total;
}

}  // namespace

FieldAgreement CompareFields(const DistanceField& a, const DistanceField& b,
                             const Isometry3d& a_T_b, Surfaces surfaces) {
  FieldAgreement agreement;
  AddOneWay(a, b, a_T_b.cast<float>(), surfaces, agreement);
  AddOneWay(b, a, a_T_b.inverse().cast<float>(), surfaces, agreement);
  return agreement;
}

double LargestContradictedPlaneM2(const DistanceField& a, const DistanceField& b,
                                  const Isometry3d& a_T_b) {
  return a.point_area_m2() * static_cast<double>(std::max(
                                 LargestPlaneSeenThrough(a, b, a_T_b.cast<float>()),
                                 LargestPlaneSeenThrough(b, a, a_T_b.inverse().cast<float>())));
}

FieldRegistration RegisterFields(const DistanceField& a, const DistanceField& b,
                                 const Isometry3d& guess, double max_slide_m) {
  FieldRegistration result{guess};
  const Linearization settled = Settle(a, b, result.a_T_b);
  result.information = settled.equations.hessian;
  const std::vector<Vector6d> degenerate = settled.degeneracy.DegenerateDirections(settled.term);
  if (degenerate.size() == 1 && degenerate.front().head<3>().norm() > 0.99) {
    Vector6d along = Vector6d::Zero();
    along.head<3>() = degenerate.front().head<3>().normalized();
    if (const std::optional<double> shift_m =
            Slide(a, b, result.a_T_b, along.head<3>(), max_slide_m)) {
      result.a_T_b = result.a_T_b * Retract(*shift_m * along);
      const double sigma_m = a.cell_m() / 2;
      result.information = Settle(a, b, result.a_T_b).equations.hessian +
                           along * along.transpose() / (sigma_m * sigma_m);
    }
  }
  result.agreement = CompareFields(a, b, result.a_T_b);
  return result;
}

}  // namespace voxhub
