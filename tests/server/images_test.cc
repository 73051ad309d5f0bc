// What the tracker reads from images on the host.
#include <gtest/gtest.h>

#include "tools/simulator/exact_frames.h"
#include "tools/simulator/random.h"

namespace voxhub {
namespace {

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
