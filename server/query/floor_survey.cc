#include "server/query/floor_survey.h"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <numbers>
#include <random>

#include "proto/status/macros.h"
#include "server/map/layers/occupancy.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

constexpr double kDegree = std::numbers::pi / 180;

// Returns so many of them at most, evenly spread.
std::vector<SubmapRef> SampleOf(const std::vector<SubmapRef>& submaps) {
  constexpr size_t kMaxSurveyed = 12;
  std::vector<SubmapRef> sample(std::min(submaps.size(), kMaxSurveyed));
  for (size_t i = 0; i < sample.size(); ++i)
    sample[i] = submaps[i * submaps.size() / sample.size()];
  return sample;
}

// Returns the sum of the unit vectors that are within the angle of the axis.
Vector3d SumAround(const std::vector<Vector3d>& normals, const Vector3d& axis, double angle_rad) {
  const double min_cosine = std::cos(angle_rad);
  Vector3d sum = Vector3d::Zero();
  for (const Vector3d& normal : normals) {
    if (normal.dot(axis) > min_cosine) sum += normal;
  }
  return sum;
}

// Mean shift finds the common normals within 65 degrees of z. Walls are among them if the map is
// tilted far, so those count for more that point where the cameras have their tops.
Vector3d CommonestUp(const std::vector<Vector3d>& normals, const Vector3d& cameras_up) {
  constexpr int kAzimuths = 8;
  Vector3d best = Vector3d::UnitZ();
  double best_score = 0;
  for (int start = 0; start <= 2 * kAzimuths; ++start) {
    const int ring = (start + kAzimuths - 1) / kAzimuths;
    const double tilt = 25 * kDegree * ring;
    const double azimuth = 2 * std::numbers::pi * start / kAzimuths;
    Vector3d sum(std::sin(tilt) * std::cos(azimuth), std::sin(tilt) * std::sin(azimuth),
                 std::cos(tilt));
    for (const double degrees : {20, 15, 15, 10, 10, 10})
      sum = SumAround(normals, sum.normalized(), degrees * kDegree);
    const Vector3d up = sum.normalized();
    const double score = sum.norm() * std::pow(0.1 + std::max(up.dot(cameras_up), 0.0), 2);
    if (up.z() < std::cos(65 * kDegree) || score <= best_score) continue;
    best = up;
    best_score = score;
  }
  return best;
}

struct OrientedPoint {
  Vector3d point;
  Vector3d normal;
};

// Returns the centres of the surfels that face along the plane's normal and lie in it.
std::vector<Vector3d> PointsIn(const Eigen::Hyperplane<double, 3>& plane,
                               const std::vector<OrientedPoint>& surfels) {
  constexpr double kToleranceM = 0.03;
  std::vector<Vector3d> points;
  for (const auto& [point, normal] : surfels) {
    if (normal.dot(plane.normal()) >= kMinFloorNormalZ && plane.absDistance(point) < kToleranceM)
      points.push_back(point);
  }
  return points;
}

// RANSAC finds the plane with most surfels among those within `max_tilt_rad` of level by `up`.
std::vector<Vector3d> LargestPlane(std::vector<OrientedPoint> surfels, const Vector3d& up,
                                   double max_tilt_rad) {
  constexpr int kTrials = 300;
  std::erase_if(surfels, [&up](const OrientedPoint& surfel) {
    return surfel.normal.dot(up) < kMinFloorNormalZ;
  });
  std::vector<Vector3d> best;
  std::minstd_rand random(surfels.size());
  const auto pick = [&] { return surfels[random() % surfels.size()].point; };
  for (int trial = 0; trial < kTrials && !surfels.empty(); ++trial) {
    const std::array<Vector3d, 3> corners{pick(), pick(), pick()};
    Vector3d normal = (corners[1] - corners[0]).cross(corners[2] - corners[0]).normalized();
    normal *= std::copysign(1.0, normal.dot(up));
    if (normal.dot(up) < std::cos(max_tilt_rad)) normal = up;
    std::vector<Vector3d> points = PointsIn({normal, corners[0]}, surfels);
    if (points.size() > best.size()) best = std::move(points);
  }
  return best;
}

// Returns the normal of the plane through the points, on the side of `up`. That is kept if they
// cover too little to tell better.
Vector3d FittedUp(const std::vector<Vector3d>& points, const Vector3d& up) {
  constexpr double kMinSpreadM = 0.25;
  if (points.empty()) return up;
  const Eigen::Map<const Eigen::Matrix3Xd> columns(points.front().data(), 3, std::ssize(points));
  const Eigen::Matrix3Xd centred = columns.colwise() - columns.rowwise().mean();
  Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver;
  solver.computeDirect(centred * centred.transpose() / points.size());
  if (solver.eigenvalues()[1] < kMinSpreadM * kMinSpreadM) return up;
  const Vector3d normal = solver.eigenvectors().col(0);
  return normal.dot(up) > 0 ? normal : Vector3d(-normal);
}

// This is a histogram of how high one robot's camera was above the level surfaces around it.
class CameraHeights {
 public:
  // What the camera has passed over says far more than a table or a pit beside its way.
  void Add(double height_m, double aside_m) {
    constexpr double kUnderM = 0.35;
    constexpr double kAsideWeight = 0.3;
    if (height_m < kBinM || height_m >= kBins * kBinM) return;
    Bin& bin = bins_[static_cast<size_t>(height_m / kBinM)];
    const double weight = aside_m < kUnderM ? 1 : kAsideWeight / std::pow(1 + aside_m, 3);
    bin = {bin.weight + weight, bin.weighted_m + weight * height_m, bin.count + 1};
  }

  // A base's origin is at the floor or a little above it.
  std::optional<double> UsualM(double above_base_m) const {
    constexpr int kReachBins = 2;
    constexpr int kMinSurfels = 20;
    constexpr double kMaxBaseHeightM = 0.25;
    constexpr double kBaseOdds = 10;
    std::optional<double> best_m;
    double best_weight = 0;
    for (int middle = 0; middle < kBins; ++middle) {
      Bin sum;
      for (int i = std::max(middle - kReachBins, 0); i <= std::min(middle + kReachBins, kBins - 1);
           ++i)
        sum = {sum.weight + bins_[i].weight, sum.weighted_m + bins_[i].weighted_m,
               sum.count + bins_[i].count};
      if (sum.count < kMinSurfels) continue;
      const double height_m = sum.weighted_m / sum.weight;
      const double base_m = height_m - above_base_m;
      if (above_base_m > kBinM && base_m > -2 * kBinM && base_m < kMaxBaseHeightM)
        sum.weight *= kBaseOdds;
      if (sum.weight <= best_weight) continue;
      best_weight = sum.weight;
      best_m = height_m;
    }
    return best_m;
  }

 private:
  static constexpr double kBinM = 0.05;
  static constexpr int kBins = 60;

  struct Bin {
    double weight = 0;
    double weighted_m = 0;
    int count = 0;
  };
  std::array<Bin, kBins> bins_{};
};

struct TrackPoint {
  TrajectoryId trajectory{};
  Vector3d camera;
};

void TallyHeights(const Surfels& surfels, const Eigen::Isometry3d& level_T_submap,
                  const std::vector<TrackPoint>& track,
                  std::map<TrajectoryId, CameraHeights>& heights) {
  for (const auto& [index, block] : surfels) {
    for (const Surfel& surfel : block) {
      if ((level_T_submap.linear() * surfel.normal.cast<double>()).z() < kMinFloorNormalZ) continue;
      const Vector3d point = level_T_submap * surfel.centre.cast<double>();
      const auto aside_m2 = [&point](const TrackPoint& each) {
        return (each.camera - point).head<2>().squaredNorm();
      };
      const TrackPoint& nearest = *std::ranges::min_element(track, {}, aside_m2);
      heights[nearest.trajectory].Add(nearest.camera.z() - point.z(), std::sqrt(aside_m2(nearest)));
    }
  }
}

}  // namespace

absl::StatusOr<std::optional<Eigen::Isometry3d>> FindLevelFrame(const Map& map,
                                                                TrajectoryId component) {
  constexpr double kLevelRad = 3 * kDegree;
  // A map with this much that is level has ramps, and is not tilted.
  constexpr double kMinLevelShare = 0.5;
  const std::unique_ptr<gpu::Device> device = map.MakeDevice();
  std::vector<OrientedPoint> surfels;
  Vector3d cameras_up = Vector3d::Zero();
  for (const SubmapRef& submap : SampleOf(map.FindSubmaps({.component = component}))) {
    const Eigen::Matrix3d rotation = submap.map_T_submap.linear();
    ASSIGN_OR_RETURN(const OccupancyPtr layer, submap.source->Load<OccupancyLayer>(*device));
    for (const auto& [index, block] : layer->surfels) {
      for (const Surfel& surfel : block) {
        if (const Vector3d normal = rotation * surfel.normal.cast<double>(); normal.z() > 0)
          surfels.push_back({submap.map_T_submap * surfel.centre.cast<double>(), normal});
      }
    }
    ASSIGN_OR_RETURN(const std::vector<PoseRecord> keyframes,
                     map.store().ReadKeyframePoses(submap.id));
    for (const PoseRecord& keyframe : keyframes)
      cameras_up -= rotation * keyframe.submap_T_camera.linear().col(1);
  }
  std::vector<Vector3d> normals(surfels.size());
  std::ranges::transform(surfels, normals.begin(), &OrientedPoint::normal);
  // The normals of surfels lean towards the axes of their grids, and their centres do not.
  const Vector3d rough_up = CommonestUp(normals, cameras_up.normalized());
  const std::vector<Vector3d> floor = LargestPlane(surfels, rough_up, 10 * kDegree);
  const Vector3d up = FittedUp(floor, rough_up);
  if (up.z() > std::cos(kLevelRad) ||
      LargestPlane(surfels, Vector3d::UnitZ(), kDegree).size() >= kMinLevelShare * floor.size())
    return std::nullopt;
  return Eigen::Isometry3d(Eigen::Quaterniond::FromTwoVectors(Vector3d::UnitZ(), up));
}

absl::StatusOr<std::vector<Vector3d>> FindFloorTrack(const Map& map, const Region& region,
                                                     const Eigen::Isometry3d& map_T_level) {
  // A small region may show nothing but a table.
  constexpr double kSurroundingsM = 4;
  const std::unique_ptr<gpu::Device> device = map.MakeDevice();
  const std::vector<SubmapRef> submaps =
      map.FindSubmaps({Grown(region.box, kSurroundingsM), region.component});
  std::map<SubmapId, std::vector<TrackPoint>> tracks;
  for (const SubmapRef& submap : submaps) {
    ASSIGN_OR_RETURN(const std::vector<PoseRecord> keyframes,
                     map.store().ReadKeyframePoses(submap.id));
    const Eigen::Isometry3d level_T_submap = map_T_level.inverse() * submap.map_T_submap;
    for (const PoseRecord& pose : keyframes)
      tracks[submap.id].push_back(
          {pose.frame.trajectory, level_T_submap * pose.submap_T_camera.translation()});
  }
  // Each trajectory is surveyed in the submaps that begin with it.
  std::map<TrajectoryId, std::vector<SubmapRef>> by_trajectory;
  for (const SubmapRef& submap : submaps) {
    if (tracks.contains(submap.id))
      by_trajectory[tracks[submap.id].front().trajectory].push_back(submap);
  }
  std::map<TrajectoryId, CameraHeights> heights;
  for (const auto& [trajectory, own] : by_trajectory) {
    for (const SubmapRef& submap : SampleOf(own)) {
      ASSIGN_OR_RETURN(const OccupancyPtr layer, submap.source->Load<OccupancyLayer>(*device));
      TallyHeights(layer->surfels, map_T_level.inverse() * submap.map_T_submap, tracks[submap.id],
                   heights);
    }
  }
  std::map<TrajectoryId, std::optional<double>> usual_m;
  for (const auto& [trajectory, histogram] : heights) {
    if (map.CheckTrajectory(trajectory).ok())
      usual_m[trajectory] =
          histogram.UsualM(map.SensorsOf(trajectory).body_T_camera().translation().z());
  }
  std::vector<Vector3d> floor_track;
  for (const auto& [id, track] : tracks) {
    for (const auto& [trajectory, camera] : track) {
      if (const std::optional<double>& height_m = usual_m[trajectory])
        floor_track.emplace_back(camera - *height_m * Vector3d::UnitZ());
    }
  }
  return floor_track;
}

}  // namespace voxhub
