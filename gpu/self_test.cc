#include "gpu/self_test.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/str_cat.h"
#include "gpu/aligner.h"
#include "gpu/cpu/cpu_device.h"
#include "gpu/mesher.h"
#include "gpu/tsdf_integrator.h"

namespace voxhub::gpu {
namespace {

struct SelfTestFigures {
  double leaves = 0;
  double triangles = 0;
  double inliers = 0;
  Eigen::Vector3d position;
};

// The frame looks into the corner of a room, whose three walls fix a pose.
void PrepareCorner(Device& device, const Camera& camera, FramePyramid& frame) {
  constexpr Float3 kWalls[] = {{0.5f, -0.3f, 0.6f}, {-0.5f, -0.3f, 0.6f}, {0, 0.6f, 0.6f}};
  Image<float> depth_m(camera.width, camera.height, INFINITY);
  Image<Rgb> color(camera.width, camera.height);
  for (int y = 0; y < camera.height; ++y) {
    for (int x = 0; x < camera.width; ++x) {
      for (const Float3& wall : kWalls)
        depth_m.at(x, y) = std::min(depth_m.at(x, y), 1 / Dot(wall, camera.Ray(x, y)));
      const auto grey = static_cast<uint8_t>(128 + 60 * std::sin(x / 9.0) * std::sin(y / 7.0));
      color.at(x, y) = {grey, grey, grey};
    }
  }
  frame.Prepare(device, depth_m, color);
}

SelfTestFigures MapCorner(Device& device) {
  constexpr Camera kCamera{163, 121, 150, 150, 81.2f, 60.3f};
  const Eigen::Isometry3d origin = Eigen::Isometry3d::Identity();
  FramePyramid frame(device, kCamera, {}, 0.02f);
  PrepareCorner(device, kCamera, frame);
  std::vector<TsdfVolume> levels;
  for (float voxel_m = frame.voxel_size_m(); levels.size() < RangeIntervals(frame).size();
       voxel_m *= kLevelScale)
    levels.emplace_back(device, voxel_m);
  TsdfIntegrator().Integrate(device, frame, origin, levels);
  std::vector<int32_t> slots(levels.front().leaves().size());
  std::iota(slots.begin(), slots.end(), 1);
  const Mesh mesh = Mesher(device).Triangulate(device, levels.front(), slots);

  Aligner aligner(device, frame);
  aligner.RenderModel(device, {{&levels.front()}}, origin);
  const AlignmentWeights weights{0.01f, 0.1f, 20};
  const IterationResult found =
      aligner.Iterate(device, frame,
                      {.view_T_camera = origin * Eigen::Translation3d(0.02, -0.01, 0.02),
                       .prior = {.covariance = Matrix6d::Identity()},
                       .levels = {{{1, weights}, /*max_iterations=*/4}}});
  return {static_cast<double>(slots.size()), static_cast<double>(mesh.triangles.size()),
          aligner.Linearize(device, frame, 0, found.view_T_camera, weights).inliers,
          found.view_T_camera.translation()};
}

}  // namespace

absl::Status SelfTest(const DeviceFactory& make_device) try {
  // Rounding differs between devices, and now and then tips a comparison.
  constexpr double kMaxShare = 0.02;
  constexpr double kMaxGapM = 0.001;
  const SelfTestFigures got = MapCorner(*make_device());
  const SelfTestFigures expected = MapCorner(*MakeCpuDevice());
  for (const auto& [name, figure] : {std::pair("leaves", &SelfTestFigures::leaves),
                                     {"triangles", &SelfTestFigures::triangles},
                                     {"inliers", &SelfTestFigures::inliers}}) {
    if (std::abs(got.*figure - expected.*figure) < kMaxShare * expected.*figure) continue;
    return absl::InternalError(absl::StrCat("its ", name, " come to ", got.*figure,
                                            ", and the CPU's to ", expected.*figure));
  }
  const double gap_m = (got.position - expected.position).norm();
  if (gap_m < kMaxGapM) return absl::OkStatus();
  return absl::InternalError(absl::StrCat("its pose is ", gap_m, " m from the CPU's"));
} catch (const std::exception& error) {
  return absl::InternalError(error.what());
}

}  // namespace voxhub::gpu
