#include "server/sensors/depth_scan.h"

#include <algorithm>
#include <cmath>

#include "server/sensors/low_res_pixels.h"
#include "server/sensors/reference_view.h"

namespace voxhub {
namespace {

struct NearestReading {
  float z = INFINITY;
  int x = 0;
  int y = 0;
};

// Returns the nearest reading of a square of pixels. Of more than four it is the second nearest, so
// that no single false reading counts.
NearestReading NearestIn(const Image<float>& depth_m, int left, int top, int side) {
  constexpr int kMaxSamplesAcross = 4;
  const int stride = std::max(side / kMaxSamplesAcross, 1);
  NearestReading first;
  NearestReading second;
  for (int y = top; y < std::min(top + side, depth_m.height); y += stride) {
    for (int x = left; x < std::min(left + side, depth_m.width); x += stride) {
      const float z = depth_m.at(x, y);
      if (z >= second.z || z <= gpu::kMinDepthM) continue;
      second = {z, x, y};
      if (z < first.z) std::swap(first, second);
    }
  }
  return side > 2 ? second : first;
}

// Edges and shadows leave small holes, in front of which nothing would ever be cleared.
void FillSmallHoles(Image<float>& depth_m) {
  constexpr int kReachPixels = 2;
  for (int round = 0; round < kReachPixels; ++round) {
    const Image<float> nearest_m = LeastOfReadings(depth_m);
    for (size_t i = 0; i < depth_m.pixels.size(); ++i) {
      if (depth_m.pixels[i] == 0 && std::isfinite(nearest_m.pixels[i]))
        depth_m.pixels[i] = nearest_m.pixels[i];
    }
  }
}

}  // namespace

DepthScan ScanDepth(const Image<float>& depth_m, const gpu::Camera& camera,
                    const gpu::DepthNoise& noise, const CameraModel& model, double range_m) {
  constexpr int kMaxPixels = 8000;
  const gpu::Camera given = camera.WithWidth(depth_m.width);
  gpu::LowResFrame low_res{EstimatedPinhole(given, model.calibration()), noise};
  int side = 1;
  for (; low_res.camera.width * low_res.camera.height > kMaxPixels; side *= 2)
    low_res.camera = low_res.camera.Halved();
  low_res.depth_m = {low_res.camera.width, low_res.camera.height};
  DepthScan scan{.noise = noise};
  scan.points.reserve(low_res.depth_m.pixels.size());
  for (int row = 0; row < low_res.camera.height; ++row) {
    for (int column = 0; column < low_res.camera.width; ++column) {
      const auto [z, x, y] = NearestIn(depth_m, column * side, row * side, side);
      if (z > gpu::kMaxDepthM) continue;
      low_res.depth_m.at(column, row) = z;
      if (z > range_m) continue;
      const gpu::Float3 ray = given.Ray(static_cast<float>(x), static_cast<float>(y));
      scan.points.emplace_back(model.DepthPoint({ray.x, ray.y, z}).cast<float>());
    }
  }
  FillSmallHoles(low_res.depth_m);
  scan.free_range = FreeRangeOf(low_res);
  return scan;
}

std::vector<DepthScan> SplitIntoViews(const Scan& scan, const Eigen::Isometry3d& local_T_scanner,
                                      double range_m) {
  constexpr gpu::Camera kOfLaser{64, 1, 32, 10, 31.5f, 0};
  constexpr gpu::Camera kOfLidar{48, 24, 24, 20, 23.5f, 11.5f};
  constexpr gpu::DepthNoise kNoise{0.015f, 1e-5f};
  constexpr float kMarginM = 0.15f;
  const gpu::Camera camera = scan.is_planar() ? kOfLaser : kOfLidar;
  std::vector<DepthScan> views;
  for (const Eigen::Vector3f& ahead : {Eigen::Vector3f(1, 0, 0), Eigen::Vector3f(0, 1, 0),
                                       Eigen::Vector3f(-1, 0, 0), Eigen::Vector3f(0, -1, 0)}) {
    Eigen::Matrix3f axes;
    axes << ahead.cross(Eigen::Vector3f::UnitZ()), -Eigen::Vector3f::UnitZ(), ahead;
    DepthScan& view =
        views.emplace_back(DepthScan{local_T_scanner * Eigen::Isometry3d(axes.cast<double>()),
                                     kNoise,
                                     {},
                                     {camera, {camera.width, camera.height}},
                                     scan.is_planar()});
    for (const Eigen::Vector3f& seen : scan.points) {
      const Eigen::Vector3f point = axes.transpose() * seen;
      if (point.z() < std::abs(point.x())) continue;
      if (point.z() <= range_m) view.points.push_back(point);
      const int pixel = PixelOf(camera, point);
      if (pixel < 0) continue;
      float& free_m = view.free_range.range_m.pixels[pixel];
      if (free_m == 0 || point.z() - kMarginM < free_m) free_m = point.z() - kMarginM;
    }
  }
  return views;
}

}  // namespace voxhub
