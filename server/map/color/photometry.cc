#include "server/map/color/photometry.h"

#include <Eigen/SparseCholesky>
#include <algorithm>
#include <map>

#include "server/geometry/se3.h"
#include "server/map/color/photo.h"

namespace voxhub {
namespace {

// A photo is compared by this, which is so blurred that small errors of pose do not matter.
struct Thumbnail {
  struct Sample {
    float depth_m = 0;  // It is 0 where the colour is not to be trusted, or is clipped.
    Rgb color;
  };

  gpu::Camera camera;
  Image<Sample> samples;
  int lens = 0;
};

Thumbnail ThumbnailOf(const Photo& photo, CalibratedPhoto& placed) {
  constexpr float kMinTrust = 0.2f;
  constexpr float kDarkest = 12;
  constexpr float kBrightest = 245;
  // A surface of the map may lie this far from the reading that shows it.
  constexpr double kSlackM = 0.2;
  const gpu::Camera& camera = photo.cell_camera;
  Thumbnail thumbnail{camera, {camera.width, camera.height}};
  for (int y = 0; y < camera.height; ++y) {
    for (int x = 0; x < camera.width; ++x) {
      const Photo::Cell& cell = photo.cells.at(x, y);
      if (cell.far_m == 0) continue;
      const gpu::Float3 ray = camera.Ray(static_cast<float>(x), static_cast<float>(y));
      for (const double depth_m : {cell.near_m, cell.far_m})
        placed.bounds.extend(placed.map_T_camera * (depth_m * Eigen::Vector3d(ray.x, ray.y, 1)));
      const Eigen::Array3f color =
          photo.ColorAt(Eigen::Vector2f(ray.x, ray.y) + cell.shift, photo.levels.size() - 1)
              .round();
      if (cell.trust < kMinTrust || color.minCoeff() < kDarkest || color.maxCoeff() > kBrightest)
        continue;
      const Eigen::Array<uint8_t, 3, 1> bytes = color.cast<uint8_t>();
      thumbnail.samples.at(x, y) = {(cell.near_m + cell.far_m) / 2, {bytes[0], bytes[1], bytes[2]}};
    }
  }
  placed.bounds = Grown(placed.bounds, kSlackM);
  const gpu::Float3 corner = camera.Ray(0, 0);
  placed.corner_radius2 = std::max(corner.x * corner.x + corner.y * corner.y, 0.01f);
  return thumbnail;
}

// Returns each photo with its nearest few, and with ever farther ones, which tie visits together.
std::vector<std::pair<int, int>> PairsOf(const std::vector<CalibratedPhoto>& photos) {
  constexpr std::array kRanks = {0, 1, 2, 4, 6, 9, 13, 18, 25, 34, 48};
  std::vector<std::pair<int, int>> pairs;
  for (int a = 0; a < std::ssize(photos); ++a) {
    std::vector<std::pair<double, int>> others;
    for (int b = 0; b < std::ssize(photos); ++b) {
      if (b != a && photos[a].bounds.intersects(photos[b].bounds))
        others.emplace_back(PoseDistanceM(photos[a].map_T_camera, photos[b].map_T_camera), b);
    }
    std::ranges::sort(others);
    for (const int rank : kRanks) {
      if (rank < std::ssize(others)) pairs.emplace_back(a, others[rank].second);
    }
  }
  return pairs;
}

// The variables are the log gains of the two photos, and then two terms of each one's lens. The
// three channels share the matrix, and have a column each on the right.
struct PairEquations {
  Eigen::Matrix<double, 6, 6> hessian = Eigen::Matrix<double, 6, 6>::Zero();
  Eigen::Matrix<double, 6, 3> right = Eigen::Matrix<double, 6, 3>::Zero();
};

PairEquations Compare(const CalibratedPhoto& a, const Thumbnail& in_a, const CalibratedPhoto& b,
                      const Thumbnail& in_b, float robust_scale) {
  constexpr int kStride = 3;
  constexpr float kMaxDepthShare = 0.05f;
  const Eigen::Isometry3f b_T_a = (b.map_T_camera.inverse() * a.map_T_camera).cast<float>();
  const auto color_of = [](const Thumbnail::Sample& s) {
    return Eigen::Array3f(s.color.r, s.color.g, s.color.b);
  };
  PairEquations equations;
  for (int i = 0; i < std::ssize(in_a.samples.pixels); i += kStride) {
    const Thumbnail::Sample& sample = in_a.samples.pixels[i];
    if (sample.depth_m == 0) continue;
    const auto [row, column] = std::div(i, in_a.camera.width);
    const gpu::Float3 ray = in_a.camera.Ray(static_cast<float>(column), static_cast<float>(row));
    const Eigen::Vector3f point = b_T_a * (sample.depth_m * Eigen::Vector3f(ray.x, ray.y, 1));
    if (point.z() < gpu::kMinDepthM) continue;
    const Eigen::Vector2f ray_a(ray.x, ray.y);
    const Eigen::Vector2f ray_b = point.hnormalized();
    const Eigen::Vector2f pixel = PixelOf(in_b.camera, ray_b);
    // The border has no samples, so what lies beyond it fails too.
    const auto is_other = [&point](const Thumbnail::Sample& s) {
      return std::abs(s.depth_m - point.z()) > kMaxDepthShare * point.z() ? 1.0f : 0.0f;
    };
    if (Bilinear<float>(in_b.samples, pixel, is_other) > 0) continue;

    const Eigen::Array3f ratio =
        color_of(sample) / Bilinear<Eigen::Array3f>(in_b.samples, pixel, color_of);
    const Eigen::Array3f residual = (ratio * b.GainAt(ray_b) / a.GainAt(ray_a)).log();
    const double cauchy_weight = 1 / (1 + residual.square().mean() / (robust_scale * robust_scale));
    const double ra = ray_a.squaredNorm() / a.corner_radius2;
    const double rb = ray_b.squaredNorm() / b.corner_radius2;
    const Eigen::Matrix<double, 6, 1> jacobian(1, -1, ra, ra * ra, -rb, -rb * rb);
    equations.hessian += cauchy_weight * jacobian * jacobian.transpose();
    equations.right += cauchy_weight * jacobian * ratio.log().matrix().cast<double>().transpose();
  }
  return equations;
}

// This is iteratively reweighted least squares, on the logarithms of the colours.
void SolveGains(const std::vector<Thumbnail>& thumbnails, int lens_count,
                std::vector<CalibratedPhoto>& photos) {
  // These priors count as so many samples. They decide only what the samples leave open.
  constexpr double kGainPrior = 0.05;
  constexpr double kVignettingPrior = 5;
  const auto count = static_cast<int>(photos.size());
  const int size = count + 2 * lens_count;
  const std::vector<std::pair<int, int>> pairs = PairsOf(photos);
  for (const float robust_scale : {0.5f, 0.1f, 0.04f}) {
    std::vector<Eigen::Triplet<double>> entries;
    entries.reserve(size + 21 * pairs.size());
    Eigen::MatrixXd right = Eigen::MatrixXd::Zero(size, 3);
    for (int i = 0; i < size; ++i)
      entries.emplace_back(i, i, i < count ? kGainPrior : kVignettingPrior);
    for (const auto& [a, b] : pairs) {
      const PairEquations pair =
          Compare(photos[a], thumbnails[a], photos[b], thumbnails[b], robust_scale);
      if (pair.hessian(0, 0) == 0) continue;
      const int lens_a = count + 2 * thumbnails[a].lens;
      const int lens_b = count + 2 * thumbnails[b].lens;
      const std::array index = {a, b, lens_a, lens_a + 1, lens_b, lens_b + 1};
      for (int i = 0; i < 6; ++i) {
        right.row(index[i]) += pair.right.row(i);
        for (int j = 0; j < 6; ++j) {
          if (index[j] <= index[i]) entries.emplace_back(index[i], index[j], pair.hessian(i, j));
        }
      }
    }
    Eigen::SparseMatrix<double> hessian(size, size);
    hessian.setFromTriplets(entries.begin(), entries.end());
    const Eigen::MatrixXf solution =
        Eigen::SimplicialLDLT<Eigen::SparseMatrix<double>>(hessian).solve(right).cast<float>();
    for (int i = 0; i < count; ++i) {
      const int lens = count + 2 * thumbnails[i].lens;
      photos[i].log_gain = solution.row(i).transpose();
      photos[i].vignetting = {solution.row(lens).transpose(), solution.row(lens + 1).transpose()};
    }
  }
}

}  // namespace

absl::StatusOr<std::vector<CalibratedPhoto>> CalibratePhotos(
    const Map& map, std::span<const SubmapRef> submaps, const std::function<bool()>& cancelled) {
  constexpr int kMaxWidth = 120;
  std::vector<CalibratedPhoto> photos;
  std::vector<Thumbnail> thumbnails;
  std::map<std::pair<TrajectoryId, size_t>, int> lenses;
  for (const SubmapRef& submap : submaps) {
    ASSIGN_OR_RETURN(const std::vector<PoseRecord> poses, map.store().ReadKeyframePoses(submap.id));
    for (const PoseRecord& pose : poses) {
      if (cancelled()) return absl::CancelledError("the calibration of colours was stopped");
      const absl::StatusOr<KeyframeRecord> keyframe = map.store().ReadKeyframe(pose.frame);
      // One that is damaged, or has just been culled, leaves the others.
      if (!keyframe.ok() || map.site()->StandingOf(pose.frame.trajectory) == Standing::kDropped)
        continue;
      std::map<size_t, Eigen::Isometry3d> cameras = {{0, Eigen::Isometry3d::Identity()}};
      for (const SecondaryImages& other : keyframe->others)
        cameras[other.camera] = other.first_T_camera;
      for (const auto& [camera, first_T_camera] : cameras) {
        const absl::StatusOr<Photo> photo = Photo::Decode(
            *keyframe, camera, pose.motion, map.SensorsOf(pose.frame.trajectory), kMaxWidth);
        if (!photo.ok() || photo->levels.empty()) continue;
        photos.push_back({pose.frame, camera, pose.motion,
                          submap.map_T_submap * pose.submap_T_camera * first_T_camera});
        thumbnails.push_back(ThumbnailOf(*photo, photos.back()));
        thumbnails.back().lens =
            lenses.try_emplace({pose.frame.trajectory, camera}, lenses.size()).first->second;
      }
    }
  }
  if (!photos.empty()) SolveGains(thumbnails, static_cast<int>(lenses.size()), photos);
  return photos;
}

}  // namespace voxhub
