#include "server/features/matching.h"

#include <algorithm>
#include <climits>
#include <random>

#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Matrix3d;
using Eigen::Vector3d;

// Of 256. Two unrelated descriptors differ in about half.
constexpr int kMaxBits = 64;
// Chance puts one sound pair in a hundred beyond this.
constexpr double kMaxChiSquare = 11.3;
constexpr size_t kMinInliers = 15;

struct Match {
  int a = 0;
  int b = 0;
};

// Returns the pairs that are each other's best, and clearly so for `a`.
std::vector<Match> BestPairs(const Features& a, const Features& b) {
  constexpr double kMaxRatio = 0.9;
  struct Best {
    int bits = INT_MAX;
    int partner = -1;
    int second_bits = INT_MAX;
  };
  const auto offer = [](Best& best, int bits, int partner) {
    best = bits < best.bits ? Best{bits, partner, best.bits}
                            : Best{best.bits, best.partner, std::min(best.second_bits, bits)};
  };
  std::vector<Best> for_a(a.size());
  std::vector<Best> for_b(b.size());
  for (int i = 0; i < std::ssize(a); ++i) {
    for (int j = 0; j < std::ssize(b); ++j) {
      const int bits = Distance(a[i].descriptor, b[j].descriptor);
      offer(for_a[i], bits, j);
      offer(for_b[j], bits, i);
    }
  }
  std::vector<Match> matches;
  for (int i = 0; i < std::ssize(a); ++i) {
    const auto [bits, j, second_bits] = for_a[i];
    if (bits <= kMaxBits && bits < kMaxRatio * second_bits && for_b[j].partner == i)
      matches.push_back({i, j});
  }
  return matches;
}

struct Pair {
  Vector3d a;
  Vector3d b;
  Matrix3d a_covariance;
  Matrix3d b_covariance;

  // Both in the frame of `b`.
  Vector3d Miss(const Isometry3d& b_T_a) const { return b - b_T_a * a; }
  Matrix3d Weight(const Isometry3d& b_T_a) const {
    return (b_covariance + b_T_a.linear() * a_covariance * b_T_a.linear().transpose()).inverse();
  }
};

// `slack` scales the gate.
std::vector<const Pair*> InliersOf(const std::vector<Pair>& pairs, const Isometry3d& a_T_b,
                                   double slack) {
  const Isometry3d b_T_a = a_T_b.inverse();
  const double gate = slack * slack * kMaxChiSquare;
  std::vector<const Pair*> inliers;
  for (const Pair& pair : pairs) {
    const Vector3d miss = pair.Miss(b_T_a);
    if (miss.squaredNorm() > gate * (pair.a_covariance.trace() + pair.b_covariance.trace()))
      continue;
    if (miss.dot(pair.Weight(b_T_a) * miss) < gate) inliers.push_back(&pair);
  }
  return inliers;
}

// A frame that is fixed to three points.
Isometry3d FrameOf(const Vector3d& p, const Vector3d& q, const Vector3d& r) {
  const Vector3d x = (q - p).normalized();
  const Vector3d z = x.cross(r - p).normalized();
  Isometry3d frame(Eigen::Translation3d((p + q + r) / 3));
  frame.linear() << x, z.cross(x), z;
  return frame;
}

std::optional<Isometry3d> Ransac(const std::vector<Pair>& pairs) {
  // Enough if one pair in five is right.
  constexpr int kDraws = 600;
  constexpr double kMinAreaM2 = 0.005;
  // Three noisy points give only a rough pose.
  constexpr double kSlack = 3;
  std::minstd_rand random;
  std::optional<Isometry3d> best;
  size_t best_count = kMinInliers - 1;
  for (int draw = 0; draw < kDraws; ++draw) {
    const auto pick = [&] { return &pairs[random() % pairs.size()]; };
    const std::array drawn = {pick(), pick(), pick()};
    const auto [p, q, r] = drawn;
    const auto is_rigid = [](const Pair* u, const Pair* v) {
      const double stretch = (u->a - v->a).norm() - (u->b - v->b).norm();
      return stretch * stretch <
             kMaxChiSquare *
                 (u->a_covariance + u->b_covariance + v->a_covariance + v->b_covariance).trace();
    };
    if ((q->a - p->a).cross(r->a - p->a).norm() < 2 * kMinAreaM2 || !is_rigid(p, q) ||
        !is_rigid(q, r) || !is_rigid(r, p))
      continue;
    const Isometry3d a_T_b = FrameOf(p->a, q->a, r->a) * FrameOf(p->b, q->b, r->b).inverse();
    const size_t count = InliersOf(pairs, a_T_b, kSlack).size();
    if (count <= best_count) continue;
    best = a_T_b;
    best_count = count;
    if (2 * count > pairs.size()) break;
  }
  return best;
}

}  // namespace

std::optional<FeatureFit> FitFeatures(const Features& a, const Features& b) {
  // The errors of one image's features are much alike.
  constexpr double kIndependentPairs = 10;
  std::vector<Pair> pairs;
  for (const auto [i, j] : BestPairs(a, b)) {
    pairs.push_back({a[i].point.cast<double>(), b[j].point.cast<double>(), a[i].Covariance(),
                     b[j].Covariance()});
  }
  if (pairs.size() < kMinInliers) return std::nullopt;
  const std::optional<Isometry3d> rough = Ransac(pairs);
  if (!rough) return std::nullopt;

  FeatureFit fit{*rough};
  for (const double slack : {3.0, 2.0, 1.5, 1.0, 1.0}) {
    const std::vector<const Pair*> inliers = InliersOf(pairs, fit.a_T_b, slack);
    if (inliers.size() < kMinInliers) return std::nullopt;
    const Isometry3d b_T_a = fit.a_T_b.inverse();
    NormalEquations6 sums{Matrix6d::Identity()};
    for (const Pair* pair : inliers) {
      Eigen::Matrix<double, 3, 6> slope;
      slope << Matrix3d::Identity(), -Hat(pair->b);
      const Eigen::Matrix<double, 6, 3> weighted = slope.transpose() * pair->Weight(b_T_a);
      sums.hessian += weighted * slope;
      sums.gradient += weighted * pair->Miss(b_T_a);
    }
    const auto count = static_cast<int>(inliers.size());
    fit = {fit.a_T_b * Retract(Inverted(sums.hessian) * -sums.gradient),
           sums.hessian * kIndependentPairs / count};
  }
  return fit;
}

}  // namespace voxhub
