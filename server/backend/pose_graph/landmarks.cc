#include "server/backend/pose_graph/landmarks.h"

#include <Eigen/SVD>
#include <algorithm>
#include <map>

namespace voxhub::graph {
namespace {

using Eigen::Vector3d;

struct PriorPair {
  size_t landmark = 0;
  Vector3d from;
  Vector3d to;
  double sigma_m = 0;
};

Vector3d CentreOf(const std::vector<PriorPair>& pairs, Vector3d PriorPair::*end) {
  Vector3d sum = Vector3d::Zero();
  double total = 0;
  for (const PriorPair& pair : pairs) {
    sum += pair.*end / (pair.sigma_m * pair.sigma_m);
    total += 1 / (pair.sigma_m * pair.sigma_m);
  }
  return sum / total;
}

// This is Kabsch's method. The identity has a say of a radian's sigma, which decides only where
// the points do not.
Eigen::Isometry3d FitRigidMotion(const std::vector<PriorPair>& pairs,
                                 const std::optional<Vector3d>& up) {
  constexpr double kUpSigmaRad = 0.01;
  const Vector3d from_centre = CentreOf(pairs, &PriorPair::from);
  const Vector3d to_centre = CentreOf(pairs, &PriorPair::to);
  Eigen::Matrix3d products = Eigen::Matrix3d::Identity();
  if (up) products += Vector3d::UnitZ() * up->transpose() / (kUpSigmaRad * kUpSigmaRad);
  for (const PriorPair& pair : pairs)
    products += (pair.to - to_centre) * (pair.from - from_centre).transpose() /
                (pair.sigma_m * pair.sigma_m);
  const Eigen::JacobiSVD<Eigen::Matrix3d> svd(products, Eigen::ComputeFullU | Eigen::ComputeFullV);
  const Vector3d signs(1, 1, (svd.matrixU() * svd.matrixV().transpose()).determinant());
  Eigen::Isometry3d motion(svd.matrixU() * signs.asDiagonal() * svd.matrixV().transpose());
  motion.translation() = to_centre - motion.linear() * from_centre;
  return motion;
}

// Fits, leaves out the worst pairs if no drift explains them, and repeats.
std::optional<Eigen::Isometry3d> FitWithoutOutliers(std::vector<PriorPair> pairs,
                                                    const std::optional<Vector3d>& up,
                                                    AlignedLandmarks& aligned) {
  constexpr double kSigmas = 4;
  constexpr double kSlackM = 0.3;
  constexpr double kMaxDriftShare = 0.03;
  constexpr double kWorstShare = 0.75;
  while (!pairs.empty()) {
    const Eigen::Isometry3d motion = FitRigidMotion(pairs, up);
    const Vector3d centre = CentreOf(pairs, &PriorPair::from);
    const auto residual_m = [&motion](const PriorPair& pair) {
      return (motion * pair.from - pair.to).norm();
    };
    const auto excess_m = [&](const PriorPair& pair) {
      return residual_m(pair) - kSigmas * pair.sigma_m - kSlackM -
             kMaxDriftShare * (pair.from - centre).norm();
    };
    const double worst_m = excess_m(std::ranges::max(pairs, {}, excess_m));
    if (worst_m <= 0) return motion;
    std::erase_if(pairs, [&](const PriorPair& pair) {
      if (excess_m(pair) < kWorstShare * worst_m) return false;
      Landmark& landmark = aligned.landmarks[pair.landmark];
      landmark.prior.reset();
      aligned.outliers.emplace_back(landmark.name, residual_m(pair));
      return true;
    });
  }
  return std::nullopt;
}

}  // namespace

Vector3d Landmark::PositionIn(const MapGraph& graph) const {
  Vector3d sum = Vector3d::Zero();
  double total = 0;
  for (const auto& [node, point, sigma_m] : sightings) {
    sum += graph.poses().at(node) * point / (sigma_m * sigma_m);
    total += 1 / (sigma_m * sigma_m);
  }
  return sum / total;
}

bool IsLevelled(const MapGraph& graph, TrajectoryId trajectory) {
  const NodeId origin = NodeId::Of(trajectory);
  return std::ranges::any_of(
      std::array{ConstraintKind::kFloor, ConstraintKind::kGravity}, [&](ConstraintKind kind) {
        const auto first = graph.constraints().lower_bound({kind, origin});
        return first != graph.constraints().end() && first->first.kind == kind &&
               first->first.from == origin && first->second.is_active();
      });
}

AlignedLandmarks AlignToPriors(MapGraph& graph, const std::vector<Landmark>& landmarks) {
  // Farther from the first sighting, a tag has been moved, or a loop has yet to close.
  constexpr double kMaxDisagreementM = 0.3;
  const std::map<TrajectoryId, TrajectoryId> components = graph.Components();
  AlignedLandmarks aligned;
  std::map<TrajectoryId, std::vector<PriorPair>> pairs;
  for (const Landmark& landmark : landmarks) {
    std::map<TrajectoryId, Landmark> parts;
    for (const Landmark::Sighting& sighting : landmark.sightings) {
      Landmark& part = parts[components.at(graph.TrajectoryOf(sighting.node))];
      if (part.sightings.empty()) part = {landmark.name, {}, landmark.prior};
      if (part.sightings.empty() ||
          (graph.poses().at(sighting.node) * sighting.point - part.PositionIn(graph)).norm() <
              kMaxDisagreementM)
        part.sightings.push_back(sighting);
    }
    for (auto& [component, part] : parts) {
      if (part.prior)
        pairs[component].push_back({aligned.landmarks.size(), part.PositionIn(graph),
                                    part.prior->position, part.prior->sigma_m.maxCoeff()});
      aligned.landmarks.push_back(std::move(part));
    }
  }
  for (const auto& [component, own] : pairs) {
    std::optional<Vector3d> up;
    for (const auto& [trajectory, root] : components) {
      if (!up && root == component && IsLevelled(graph, trajectory))
        up = graph.PoseOf(trajectory).linear().col(2);
    }
    if (const auto motion = FitWithoutOutliers(own, up, aligned))
      graph.MoveComponent(component, *motion);
  }
  return aligned;
}

}  // namespace voxhub::graph
