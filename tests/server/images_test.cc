// What the tracker reads from images on the host.
#include <gtest/gtest.h>

#include "server/features/lucas_kanade.h"
#include "server/frontend/dense/wide_baseline.h"
#include "tests/exact_frames.h"
#include "tools/simulator/interiors.h"
#include "tools/simulator/random.h"

namespace voxhub {
namespace {

Image<float> Clouds(const Eigen::Affine2d& warp, double gain, uint64_t key = 0) {
  Image<float> image(80, 60);
  for (int y = 0; y < image.height; ++y) {
    for (int x = 0; x < image.width; ++x) {
      const Eigen::Vector2d p = warp * Eigen::Vector2d(x, y) / 9;
      image.at(x, y) = static_cast<float>(gain * (50 + 150 * sim::SmoothNoise(p.x(), p.y(), key)));
    }
  }
  return image;
}

TEST(LucasKanade, FindsALargeWarpUnderAnotherExposureAndNoFalseOne) {
  const Eigen::Affine2d warp =
      Eigen::Translation2d(19, -12) * Eigen::Rotation2Dd(0.1) * Eigen::Scaling(1.05, 0.97);
  const Image<float> to = Clouds(Eigen::Affine2d::Identity(), 0.6);
  const Eigen::Affine2d found = FindAffineWarp(Clouds(warp, 1), to).value();
  for (const Eigen::Vector2d& corner : {Eigen::Vector2d(0, 20), Eigen::Vector2d(55, 59)}) {
    EXPECT_LT((found * corner - warp * corner).norm(), 0.1);
  }
  EXPECT_FALSE(FindAffineWarp(Clouds(warp, 1, 1), to));
  EXPECT_FALSE(FindAffineWarp(Clouds(warp, 0), to));
}

TEST(WideBaselineMatch, OnAPlaneItIsPointToPointThatTellsTheSlide) {
  const sim::Scene wall = sim::Wall(sim::Pattern::kPicture);
  const Eigen::Isometry3d then = Looking({0, 0, 1}, 1.57);
  const Eigen::Isometry3d now = Looking({0.3, 0.05, 1.1}, 1.6);
  const auto associate = [&](double normal_spread) {
    return MatchWideBaseline(ExactFrame(wall, then), ExactFrame(wall, now), kOddCamera,
                             normal_spread)
        .value();
  };
  const WideBaselineMatch flat = associate(0);
  EXPECT_LT(Local((then * flat.then_T_now).inverse() * now).norm(), 0.02);
  EXPECT_GT(flat.information(0, 0), 10 * associate(1).information(0, 0));
}

// Bands of 60 rows: blank, horizontal stripes, and a pattern with a speckle and a thing in it.
FrameImages StereoFrame() {
  FrameImages images{{240, 180}, {240, 180}};
  for (int y = 0; y < 180; ++y) {
    for (int x = 0; x < 240; ++x) {
      const double pattern = y < 60    ? 0
                             : y < 120 ? 100 * (y / 2 % 2)
                                       : 100 * sim::Uniform(x / 2, y / 2);
      const auto grey = static_cast<uint8_t>(60 + pattern + 1.5 * sim::Normal(x, y));
      images.color.at(x, y) = {grey, grey, grey};
      const bool near = y >= 140 && ((x >= 50 && x < 54 && y < 144) || (x >= 150 && x < 170));
      images.depth_m.at(x, y) = near ? 1 : 2;
    }
  }
  return images;
}

TEST(StereoFilter, DropsWhatEachKindOfCameraCannotMatch) {
  const auto kept = [](gpu::CameraKind kind) {
    FrameImages images = StereoFrame();
    DropUnreliable(images, {.camera = kOddCamera, .kind = kind, .noise = gpu::UsualNoise(kind)});
    const auto has = [&](int x, int y) { return images.depth_m.at(x, y) > 0; };
    return std::vector{has(100, 30), has(100, 90), has(100, 150), has(52, 142), has(160, 150)};
  };
  EXPECT_EQ(kept(gpu::CameraKind::kStereo), std::vector({false, false, true, false, true}));
  EXPECT_EQ(kept(gpu::CameraKind::kActiveStereo), std::vector({true, true, true, false, true}));
  EXPECT_EQ(kept(gpu::CameraKind::kStructuredLight), std::vector(5, true));
}

}  // namespace
}  // namespace voxhub
