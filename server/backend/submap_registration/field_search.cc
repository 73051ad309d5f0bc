#include "server/backend/submap_registration/field_search.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using Eigen::Matrix3d;
using Eigen::Vector3d;
using Eigen::Vector3f;

struct DirectionPair {
  Matrix3d frame;  // It is fixed to the two.
  double cosine = 0;
};

std::vector<DirectionPair> PairsOf(const DistanceField& field) {
  std::vector<DirectionPair> pairs;
  for (const Vector3f& first : field.directions()) {
    for (const Vector3f& second : field.directions()) {
      if (std::abs(first.dot(second)) > 0.7f) continue;
      const Vector3f across = first.cross(second).normalized();
      Eigen::Matrix3f frame;
      frame << first, across.cross(first), across;
      pairs.push_back({frame.cast<double>(), first.dot(second)});
    }
  }
  return pairs;
}

std::vector<Matrix3d> Rotations(const DistanceField& a, const Vector3d& up_in_a,
                                const DistanceField& b, const Vector3d& up_in_b) {
  // A map's frame may be that of a camera which began by looking down, by up to 40 degrees.
  constexpr double kMinUpCosine = 0.76;
  constexpr double kDistinctRad = 0.2;
  std::vector<Matrix3d> rotations;
  const std::vector<DirectionPair> pairs_in_a = PairsOf(a);
  for (const DirectionPair& in_b : PairsOf(b)) {
    for (const DirectionPair& in_a : pairs_in_a) {
      const Matrix3d rotation = in_a.frame * in_b.frame.transpose();
      const auto is_same = [&rotation](const Matrix3d& other) {
        return LogSO3(other.transpose() * rotation).norm() < kDistinctRad;
      };
      if (std::abs(in_a.cosine - in_b.cosine) < 0.15 &&
          up_in_a.dot(rotation * up_in_b) > kMinUpCosine &&
          std::ranges::none_of(rotations, is_same))
        rotations.push_back(rotation);
    }
  }
  return rotations;
}

std::vector<DistanceField::Point> SalientSample(const DistanceField& field) {
  constexpr size_t kMaxPoints = 400;
  std::vector<DistanceField::Point> salient;
  std::ranges::copy_if(field.points(), std::back_inserter(salient),
                       &DistanceField::Point::is_salient);
  const size_t count = std::min(salient.size(), kMaxPoints);
  for (size_t i = 0; i < count; ++i) salient[i] = salient[i * salient.size() / count];
  salient.resize(count);
  return salient;
}

// This is a Hough transform. It returns its highest peaks.
std::vector<Vector3d> Translations(const DistanceField& a, const DistanceField& b,
                                   const Matrix3d& rotation) {
  constexpr size_t kMaxPeaks = 24;
  const double bin_m = 2.5 * a.cell_m();
  struct Bin {
    int votes = 0;
    Vector3d sum = Vector3d::Zero();
  };
  absl::flat_hash_map<std::array<int, 3>, Bin> bins;
  const std::vector<DistanceField::Point> in_a = SalientSample(a);
  for (const DistanceField::Point& point : SalientSample(b)) {
    const Vector3f position = rotation.cast<float>() * point.position;
    const Vector3f normal = rotation.cast<float>() * point.normal;
    for (const DistanceField::Point& other : in_a) {
      if (other.normal.dot(normal) < 0.9f) continue;
      const Vector3d translation = (other.position - position).cast<double>();
      const CellIndex cell = CellAt(translation, bin_m);
      Bin& bin = bins[{cell.x(), cell.y(), cell.z()}];
      ++bin.votes;
      bin.sum += translation;
    }
  }
  std::vector<std::pair<std::array<int, 3>, Bin>> ranked(bins.begin(), bins.end());
  std::ranges::sort(ranked, std::greater(),
                    [](const auto& bin) { return std::pair(bin.second.votes, bin.first); });
  std::vector<Vector3d> peaks;
  for (const auto& [cell, bin] : ranked) {
    const Vector3d mean = bin.sum / bin.votes;
    const auto is_near = [&](const Vector3d& peak) { return (peak - mean).norm() < 2 * bin_m; };
    if (std::ranges::none_of(peaks, is_near)) peaks.push_back(mean);
    if (peaks.size() == kMaxPeaks) break;
  }
  return peaks;
}

}  // namespace

std::vector<FieldRegistration> SearchField(const DistanceField& a, const Vector3d& up_in_a,
                                           const DistanceField& b, const Vector3d& up_in_b) {
  constexpr size_t kMaxRegistered = 4;
  constexpr double kMaxSlideM = 1;
  std::vector<FieldRegistration> found;
  for (const Matrix3d& rotation : Rotations(a, up_in_a, b, up_in_b)) {
    for (const Vector3d& translation : Translations(a, b, rotation)) {
      Isometry3d a_T_b(rotation);
      a_T_b.translation() = translation;
      found.push_back({a_T_b, Matrix6d::Zero(), CompareFields(a, b, a_T_b, Surfaces::kSalient)});
    }
  }
  std::ranges::stable_sort(found, std::greater(), [](const FieldRegistration& each) {
    return each.agreement.salient_m2 - each.agreement.contradicted_m2;
  });
  found.resize(std::min(found.size(), kMaxRegistered));
  for (FieldRegistration& each : found) each = RegisterFields(a, b, each.a_T_b, kMaxSlideM);
  return found;
}

}  // namespace voxhub
