// Holds each device to the per-element kernels. Rounding differs between them and now and then
// tips a comparison, so a few elements in ten thousand may differ outright.
#include <gtest/gtest.h>

#include <optional>

#include "gpu/aligner.h"
#include "gpu/surfel_integrator.h"
#include "proto/codecs/decode.h"
#include "server/frontend/tracker.h"
#include "server/map/map.h"
#include "server/sensors/frame_warp.h"
#include "tests/gpu/devices_under_test.h"
#include "tests/status_matchers.h"
#include "tools/doctor/fused_surface.h"
#include "tools/doctor/workbench.h"
#include "tools/evaluation/measures.h"
#include "tools/simulator/corridors.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/rgbd_sensor.h"

namespace voxhub::gpu {
namespace {

constexpr double kTippedShare = 5e-4;

// Down a corridor, so that every level of a submap gets readings.
Eigen::Isometry3d PoseOf(int frame) {
  return Looking({0.9 * frame, 0.1 * frame - 0.2, 1.2}, 0.25 - 0.15 * frame, 0.2);
}

FrameImages NoisyFrame(const Eigen::Isometry3d& world_T_camera, uint64_t seed) {
  const Image<sim::Sight> sights = sim::Trace(sim::Corridor(20), kOddCamera, world_T_camera);
  const Image<uint16_t> units = sim::SenseDepth(sights, kOddCamera, seed);
  FrameImages images{{units.width, units.height},
                     sim::SenseColor(sights, kOddCamera, Eigen::Isometry3d::Identity(), 1, seed)};
  std::ranges::transform(units.pixels, images.depth_m.pixels.begin(),
                         [](uint16_t z) { return static_cast<float>(z / sim::kDepthUnitsPerM); });
  return images;
}

// A band of the prepared frame gets every degree of stillness.
void AddMovers(Workbench& bench) {
  const Camera& cells = bench.pyramid.levels()[bench.pyramid.low_res_level()].camera;
  Image<float> static_probability(cells.width, cells.height, 1);
  for (int y = 0; y < cells.height; ++y) {
    for (int x = 0; x < 10; ++x) static_probability.at(20 + x, y) = static_cast<float>(x) / 10;
  }
  bench.pyramid.SetStaticProbability(*bench.device, static_probability);
}

// With the padding of its rows, which must stay zero.
template <typename T>
std::vector<T> Pixels(Device& device, const ImageRef<T>& image) {
  std::vector<T> pixels(static_cast<size_t>(image.stride) * image.height);
  device.Download(pixels.data(), image.pixels, {pixels.size() * sizeof(T)});
  return pixels;
}

template <typename T, typename Same>
double ShareThatDiffers(const std::vector<T>& a, const std::vector<T>& b, const Same& same) {
  if (a.size() != b.size() || a.empty()) return 1;
  double differing = 0;
  for (size_t i = 0; i < a.size(); ++i) differing += same(a[i], b[i]) ? 0 : 1;
  return differing / static_cast<double>(a.size());
}

auto Within(float tolerance) {
  return [tolerance](float a, float b) { return std::abs(a - b) <= tolerance; };
}

class Conformance : public ::testing::TestWithParam<DeviceUnderTest> {
 protected:
  void SetUp() override {
    std::unique_ptr<Device> device = GetParam().make();
    if (!device) GTEST_SKIP() << "this machine cannot run " << GetParam().name;
    tested_.emplace(std::move(device));
  }

  // Gives both devices the very same voxels.
  void ShareAMap() {
    for (int i = 0; i < 3; ++i) reference_.Integrate(NoisyFrame(PoseOf(i), i), PoseOf(i));
    tested_->submap.levels.clear();
    for (TsdfVolume& level : reference_.submap.levels) {
      const HostGrid content = level.Download(*reference_.device);
      level = TsdfVolume(*reference_.device, content);
      tested_->submap.levels.emplace_back(*tested_->device, content);
    }
  }

  Workbench reference_{MakeCpuDevice(CpuCode::kPerElement)};
  std::optional<Workbench> tested_;
};

TEST_P(Conformance, PreparesTheSamePyramid) {
  const FrameImages images = NoisyFrame(PoseOf(0), 1);
  // Every parameter is set, so that the warp moves each pixel of both images.
  const CameraModel model(kOddCamera, {CameraCalibration::Vector::LinSpaced(0.02, -0.01)},
                          {Eigen::Vector<double, 6>::Constant(0.4)});
  const FrameCorrection warp = CorrectionOf(model, reference_.pyramid);
  Device& mine = *tested_->device;
  Device& theirs = *reference_.device;
  for (const Image<Rgb>& color : {images.color, Image<Rgb>()}) {
    tested_->pyramid.Prepare(mine, images.depth_m, color, warp);
    reference_.pyramid.Prepare(theirs, images.depth_m, color, warp);
    EXPECT_LT(ShareThatDiffers(Pixels(mine, tested_->pyramid.packed_colors()),
                               Pixels(theirs, reference_.pyramid.packed_colors()), std::equal_to()),
              kTippedShare);
    EXPECT_LT(ShareThatDiffers(Pixels(mine, tested_->pyramid.readings()),
                               Pixels(theirs, reference_.pyramid.readings()),
                               [](uint32_t a, uint32_t b) {
                                 return std::abs(int64_t{a >> 11} - (b >> 11)) <= 1 &&
                                        std::abs(int64_t{a & 255} - (b & 255)) <= 1;
                               }),
              kTippedShare);
    for (size_t i = 0; i < reference_.pyramid.levels().size(); ++i) {
      const FramePyramid::Level& a = tested_->pyramid.levels()[i];
      const FramePyramid::Level& b = reference_.pyramid.levels()[i];
      EXPECT_LT(ShareThatDiffers(Pixels(mine, a.depth.ref()), Pixels(theirs, b.depth.ref()),
                                 Within(1e-5f)),
                kTippedShare);
      EXPECT_LT(ShareThatDiffers(Pixels(mine, a.intensity.ref()), Pixels(theirs, b.intensity.ref()),
                                 Within(0.5f)),
                kTippedShare);
    }
  }
}

TEST_P(Conformance, FusesTheSameVoxels) {
  for (int i = 0; i < 4; ++i) {
    FrameImages images = NoisyFrame(PoseOf(i), i);
    if (i == 1) images.color = {};
    for (Workbench* bench : {&*tested_, &reference_}) {
      Device& device = *bench->device;
      bench->pyramid.Prepare(device, images.depth_m, images.color);
      if (i == 2) AddMovers(*bench);
      bench->pyramid.DropDynamicPixels(device);
      bench->submap.Integrate(device, bench->integrator, bench->pyramid, PoseOf(i));
    }
  }
  // Wears all that is within 2 m of the first camera.
  for (Workbench* bench : {&*tested_, &reference_}) {
    TsdfDecay decay;
    decay.SetFreeRange(*bench->device, {kOddCamera, {kOddCamera.width, kOddCamera.height, 2}});
    EXPECT_GT(bench->submap.Decay(*bench->device, decay, PoseOf(0), 0.5f), 0.3);
  }
  for (int level = 0; level < 2; ++level) {
    // Through a common order of leaves, since one tipped reading adds a leaf and shifts the rest.
    const HostGrid a = tested_->submap.levels[level].Download(*tested_->device);
    const HostGrid b = reference_.submap.levels[level].Download(*reference_.device);
    std::vector<std::pair<uint32_t, uint32_t>> mine;
    std::vector<std::pair<uint32_t, uint32_t>> theirs;
    for (size_t j = 0; j < b.leaves.size(); ++j) {
      const size_t i = std::ranges::find(a.leaves, b.leaves[j]) - a.leaves.begin();
      for (size_t v = 0; v < kLeafVoxels && i < a.leaves.size(); ++v) {
        mine.emplace_back(a.voxels[i * kLeafVoxels + v], a.colors[i * kLeafVoxels + v]);
        theirs.emplace_back(b.voxels[j * kLeafVoxels + v], b.colors[j * kLeafVoxels + v]);
      }
    }
    ASSERT_GT(b.leaves.size(), 100u);
    EXPECT_LE(a.leaves.size(), mine.size() / kLeafVoxels + 2);
    EXPECT_LE(b.leaves.size(), mine.size() / kLeafVoxels + 2);
    const auto same = [](const auto& p, const auto& q) {
      return WeightOf(p.first) == WeightOf(q.first) &&
             std::abs(DistanceOf(p.first) - DistanceOf(q.first)) < 0.01f &&
             Norm(ColorOf(p.second) - ColorOf(q.second)) < 1;
    };
    EXPECT_LT(ShareThatDiffers(mine, theirs, same), kTippedShare) << "level " << level;
  }
}

TEST_P(Conformance, FusesTheSameSphereOfSurfels) {
  constexpr float kRadiusVoxels = 12;
  std::vector<Surfel> surfels;
  for (int i = 0; i < 8000; ++i) {
    const float z = (static_cast<float>(i) + 0.5f) / 4000 - 1;
    const float angle = 2.399963f * static_cast<float>(i);
    const Float3 normal =
        Float3{std::cos(angle), std::sin(angle), 0} * std::sqrt(1 - z * z) + Float3{0, 0, z};
    surfels.push_back({Float3{1, 1, 1} * kGridCentre + normal * kRadiusVoxels, normal, 0xFF204060});
  }
  std::vector<HostGrid> grids;
  for (Workbench* bench : {&*tested_, &reference_}) {
    SurfelIntegrator().Integrate(*bench->device, surfels, bench->submap.levels[0]);
    grids.push_back(bench->submap.levels[0].Download(*bench->device));
  }
  const auto same = [](uint32_t a, uint32_t b) {
    return WeightOf(a) == WeightOf(b) && std::abs(DistanceOf(a) - DistanceOf(b)) < 0.01f;
  };
  EXPECT_LT(ShareThatDiffers(grids[0].voxels, grids[1].voxels, same), kTippedShare);
  const Mesh mesh = tested_->MeshOf(tested_->submap.levels[0]);
  EXPECT_GT(mesh.vertices.size(), 2000u);
  for (const auto& vertex : mesh.vertices)
    ASSERT_NEAR(Norm(vertex.position), 0.02 * kRadiusVoxels, 0.004);
}

TEST_P(Conformance, RendersTheSameView) {
  ShareAMap();
  const Eigen::Isometry3d pose = Looking({0.5, 0.1, 1.3}, 0.1, 0.25);
  const FrameImages mine = tested_->Render(pose);
  const FrameImages theirs = reference_.Render(pose);
  ASSERT_LT(std::ranges::count(theirs.depth_m.pixels, 0), std::ssize(theirs.depth_m.pixels) / 3);
  // A ray makes dozens of comparisons, any of which may tip.
  EXPECT_LT(ShareThatDiffers(mine.depth_m.pixels, theirs.depth_m.pixels, Within(1e-3f)),
            10 * kTippedShare);
  const auto same = [](Rgb a, Rgb b) {
    return std::max({std::abs(a.r - b.r), std::abs(a.g - b.g), std::abs(a.b - b.b)}) <= 2;
  };
  EXPECT_LT(ShareThatDiffers(mine.color.pixels, theirs.color.pixels, same), 10 * kTippedShare);
}

TEST_P(Conformance, ReducesToTheSameNormalEquations) {
  ShareAMap();
  const FrameImages images = NoisyFrame(PoseOf(1), 9);
  const Eigen::Isometry3d guess = Retract((Vector6d() << 8, -5, 6, 4, -3, 5).finished() / 1000);
  const auto terms = [&](Workbench& bench) {
    bench.pyramid.Prepare(*bench.device, images.depth_m, images.color);
    AddMovers(bench);
    Aligner aligner(*bench.device, bench.pyramid);
    aligner.RenderModel(*bench.device, bench.Volumes(), PoseOf(1));
    std::vector<DenseTerm> result(aligner.level_count());
    for (int level = 0; level < aligner.level_count(); ++level) {
      result[level] =
          aligner.Linearize(*bench.device, bench.pyramid, level, guess, {0.002f, 0.1f, 10, 1.05f});
    }
    return result;
  };
  const std::vector<DenseTerm> mine = terms(*tested_);
  const std::vector<DenseTerm> again = terms(*tested_);
  const std::vector<DenseTerm> theirs = terms(reference_);
  for (size_t level = 0; level < theirs.size(); ++level) {
    ASSERT_GT(theirs[level].inliers, 0.3);
    for (const auto part : {&DenseTerm::geometry, &DenseTerm::color}) {
      const NormalEquations6& got = mine[level].*part;
      const NormalEquations6& expected = theirs[level].*part;
      EXPECT_TRUE(got.hessian.isApprox(expected.hessian, 2e-3));
      EXPECT_TRUE(got.gradient.isApprox(expected.gradient, 5e-3));
      EXPECT_NEAR(got.cost / expected.cost, 1, 2e-3);
      EXPECT_EQ(got.hessian, (again[level].*part).hessian) << "sums must have a fixed order";
    }
    EXPECT_NEAR(mine[level].inliers, theirs[level].inliers, 2e-3);
    EXPECT_NEAR(mine[level].overlap, theirs[level].overlap, 2e-3);
    EXPECT_NEAR(mine[level].gain, theirs[level].gain, 1e-3);
  }
}

TEST_P(Conformance, ComparesTheSameGradients) {
  ShareAMap();
  const FrameImages images = NoisyFrame(PoseOf(1), 9);
  const auto slopes = [&](Workbench& bench) {
    bench.pyramid.Prepare(*bench.device, images.depth_m, images.color);
    Aligner aligner(*bench.device, bench.pyramid);
    aligner.RenderModel(*bench.device, bench.Volumes(), PoseOf(1));
    return aligner.CorrelateGradients(*bench.device, bench.pyramid, 1,
                                      Eigen::Isometry3d::Identity(), {0.002f, 0.1f, 10, 1});
  };
  const GradientCorrelation mine = slopes(*tested_);
  const GradientCorrelation theirs = slopes(reference_);
  EXPECT_GT(theirs.color_correlation, 0.7);
  EXPECT_NEAR(mine.color_correlation, theirs.color_correlation, 5e-3);
  for (const auto kind : {&GradientCorrelation::geometry, &GradientCorrelation::color}) {
    for (const auto sum :
         {&GradientHessians::shared, &GradientHessians::model, &GradientHessians::unit}) {
      EXPECT_TRUE((mine.*kind.*sum).isApprox(theirs.*kind.*sum, 5e-3));
    }
  }
}

TEST_P(Conformance, MergesAndMeshesTheSameSurface) {
  ShareAMap();
  const auto surface = [](const Workbench& bench) {
    std::vector<PlacedVolume> volumes = bench.Volumes();
    for (PlacedVolume& volume : volumes) volume.frame_T_volume = Looking({0.3, 0.2, 0.1}, 0.4, 0.1);
    return FusedSurface(*bench.device, volumes, Everywhere());
  };
  const Mesh mine = surface(*tested_);
  const Mesh theirs = surface(reference_);
  ASSERT_GT(theirs.triangles.size(), 10'000u);
  EXPECT_NEAR(static_cast<double>(mine.triangles.size()) / theirs.triangles.size(), 1, 2e-3);
  EXPECT_NEAR(AreaOf(mine) / AreaOf(theirs), 1, 2e-3);
}

TEST_P(Conformance, CatchesACopyUp) {
  Device& device = *tested_->device;
  const TsdfVolume& original = tested_->submap.levels.front();
  TsdfVolume copy(device, original.voxel_size_m());
  for (int i = 0; i < 3; ++i) {
    tested_->Integrate(NoisyFrame(PoseOf(i), i), PoseOf(i));
    copy.CatchUp(device, original);
    EXPECT_TRUE(copy.Download(device) == original.Download(device));
    EXPECT_EQ(copy.LeafRevisions(device), original.LeafRevisions(device));
  }
}

INSTANTIATE_TEST_SUITE_P(, Conformance, ::testing::ValuesIn(DevicesUnderTest()),
                         ::testing::PrintToStringParamName());

}  // namespace
}  // namespace voxhub::gpu
