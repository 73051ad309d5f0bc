#include "storage/sensors_codec.h"

#include <random>

#include "tests/status_matchers.h"
#include "tools/simulator/exact_frames.h"

namespace voxhub {
namespace {

Sensors RandomCamera(std::mt19937& random) {
  Sensors sensors{
      {static_cast<int>(1 + random() % 30), static_cast<int>(1 + random() % 30), 20, 21, 9, 8},
      1.0 + random() % 9999};
  sensors.lens.k[random() % 8] = 0.25f;
  if (random() % 2 == 0) sensors.base_T_camera = Looking({1, 2, 3}, random() % 6);
  if (random() % 2 == 0)
    sensors.color = {kOddCamera, {gpu::Lens::Model::kEquidistant}, Looking({0, 0.1, 0}, 0.1)};
  std::vector<uint8_t> mask(static_cast<size_t>(sensors.camera.width) * sensors.camera.height);
  for (uint8_t& pixel : mask) pixel = random() % 2;
  if (random() % 2 == 0) sensors.body_mask = std::make_shared<std::vector<uint8_t>>(mask);
  return sensors;
}

void ExpectSame(const Sensors& a, const Sensors& b) {
  EXPECT_EQ(a.camera.height, b.camera.height);
  EXPECT_EQ(a.depth_units_per_m, b.depth_units_per_m);
  EXPECT_EQ(a.lens, b.lens);
  EXPECT_EQ(a.body_T_camera().matrix(), b.body_T_camera().matrix());
  EXPECT_EQ(a.color.value_or(ColorCamera()).lens, b.color.value_or(ColorCamera()).lens);
  EXPECT_EQ(a.color.value_or(ColorCamera()).camera_T_color.matrix(),
            b.color.value_or(ColorCamera()).camera_T_color.matrix());
  EXPECT_EQ(a.body_mask ? *a.body_mask : std::vector<uint8_t>(),
            b.body_mask ? *b.body_mask : std::vector<uint8_t>());
}

TEST(SensorsCodec, ReturnsEveryRigAndOutlivesAnyDamage) {
  std::mt19937 random(21);
  for (int round = 0; round < 300; ++round) {
    Sensors sensors = RandomCamera(random);
    while (random() % 2 == 0) sensors.others.push_back(RandomCamera(random));
    std::string bytes = EncodeSensors(sensors);
    const Sensors back = Must(DecodeSensors(bytes));
    ASSERT_EQ(back.others.size(), sensors.others.size());
    for (size_t i = 0; i <= sensors.others.size(); ++i)
      ExpectSame(back.CameraAt(i), sensors.CameraAt(i));

    EXPECT_THAT(DecodeSensors(bytes.substr(0, bytes.size() - 1)), FailsWith("DATA_LOSS"));
    bytes[random() % bytes.size()] = static_cast<char>(random());
    EXPECT_GT(DecodeSensors(bytes).value_or(sensors).camera.fx, 0);
  }
}

}  // namespace
}  // namespace voxhub
