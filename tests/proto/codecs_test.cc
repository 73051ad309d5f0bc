#include <zstd.h>

#include <cmath>
#include <random>

#include "absl/strings/escaping.h"
#include "absl/strings/str_split.h"
#include "proto/codecs/decode.h"
#include "proto/codecs/depth_codec.h"
#include "proto/codecs/jpeg.h"
#include "proto/codecs/png.h"
#include "tests/status_matchers.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

using ::testing::ElementsAre;
using ::testing::FloatEq;

Image<uint16_t> RandomDepth(std::mt19937& random) {
  Image<uint16_t> image(static_cast<int>(1 + random() % 70), static_cast<int>(1 + random() % 50));
  const uint32_t spread = 1 << random() % 17;
  uint16_t value = random();
  for (uint16_t& pixel : image.pixels) pixel = random() % 9 == 0 ? 0 : value += random() % spread;
  return image;
}

Image<Rgb> Gradient() {
  Image<Rgb> image(37, 21);
  for (uint8_t y = 0; y < 21; ++y) {
    for (uint8_t x = 0; x < 37; ++x) image.at(x, y) = {static_cast<uint8_t>(3 * x), y, 200};
  }
  return image;
}

TEST(DepthCodec, ReturnsEveryImageUnchanged) {
  std::mt19937 random(1);
  for (int i = 0; i < 300; ++i) {
    const Image<uint16_t> image = RandomDepth(random);
    ASSERT_EQ(Must(DecompressDepth(CompressDepth(image.pixels), image.width, image.height)), image);
  }
}

TEST(DepthCodec, HoldsAllValuesInOneImage) {
  Image<uint16_t> image(256, 256);
  for (size_t i = 0; i < image.pixels.size(); ++i) image.pixels[i] = i * 40503;
  EXPECT_EQ(Must(DecompressDepth(CompressDepth(image.pixels), 256, 256)), image);
}

// A line of depth_vectors.txt.
std::pair<std::vector<uint16_t>, std::string> ParseVector(absl::string_view line) {
  const std::pair<std::string, std::string> sides = absl::StrSplit(line, " = ");
  std::vector<uint16_t> pixels;
  for (const absl::string_view word : absl::StrSplit(sides.first, ' ')) {
    const std::pair<std::string, std::string> range = absl::StrSplit(word, ':');
    const int first = std::stoi(range.first);
    const int end = range.second.empty() ? first + 1 : std::stoi(range.second);
    for (int value = first; value < end; ++value) pixels.push_back(value);
  }
  std::string plain;
  for (const absl::string_view word : absl::StrSplit(sides.second, ' ')) {
    const std::pair<std::string, std::string> run = absl::StrSplit(word, '*');
    for (int i = run.second.empty() ? 1 : std::stoi(run.second); i > 0; --i)
      plain += absl::HexStringToBytes(run.first);
  }
  return {pixels, plain};
}

TEST(DepthCodec, AgreesWithTheVectorsOfTheProtocol) {
  const std::string text = Must(ReadFile(VOXHUB_SOURCE_DIR "/tests/proto/depth_vectors.txt"));
  int count = 0;
  for (const absl::string_view line : absl::StrSplit(text, '\n', absl::SkipEmpty())) {
    if (line[0] == '#') continue;
    const auto [pixels, plain] = ParseVector(line);
    std::string packed = CompressDepth(pixels);
    std::string written(2 * plain.size(), 0);
    written.resize(ZSTD_decompress(written.data(), written.size(), packed.data(), packed.size()));
    EXPECT_TRUE(written == plain) << line;

    packed.resize(ZSTD_compressBound(plain.size()));
    packed.resize(ZSTD_compress(packed.data(), packed.size(), plain.data(), plain.size(), 3));
    const int width = pixels.size() > 4096 ? 256 : static_cast<int>(pixels.size());
    EXPECT_EQ(Must(DecompressDepth(packed, width, std::ssize(pixels) / width)).pixels, pixels)
        << line;
    ++count;
  }
  EXPECT_EQ(count, 6);
}

TEST(DepthCodec, MakesRealDepthEightTimesSmaller) {
  const char* data = std::getenv("VOXHUB_DATA");
  if (data == nullptr || *data == '\0') GTEST_SKIP() << "VOXHUB_DATA is not set";
  size_t raw_bytes = 0;
  size_t packed_bytes = 0;
  for (const auto& file :
       std::filesystem::directory_iterator(std::string(data) + "/fr1_xyz/depth")) {
    const Image<uint16_t> depth = Must(DecodeDepthPng(Must(ReadFile(file.path()))));
    const std::string packed = CompressDepth(depth.pixels);
    ASSERT_TRUE(Must(DecompressDepth(packed, depth.width, depth.height)) == depth) << file;
    raw_bytes += sizeof(uint16_t) * depth.pixels.size();
    packed_bytes += packed.size();
  }
  EXPECT_GT(raw_bytes, 8 * packed_bytes);
}

TEST(DepthCodec, RefusesAnotherSize) {
  const std::string packed = CompressDepth(std::vector<uint16_t>(12, 7));
  EXPECT_THAT(DecompressDepth(packed, 4, 4), FailsWith("does not hold 4x4"));
  EXPECT_THAT(DecompressDepth(packed, 100000, 100000), FailsWith("each side must be"));
}

TEST(Decoders, RefuseWhatIsCutShortAndSurviveWhatIsDamaged) {
  std::mt19937 random(2);
  for (int i = 0; i < 400; ++i) {
    const Image<uint16_t> depth = RandomDepth(random);
    const EncodedImage samples[] = {
        {Encoding::kDepthPaletteZstd, depth.width, depth.height, CompressDepth(depth.pixels)},
        {Encoding::kDepthPng, depth.width, depth.height, EncodePng(depth)},
        {Encoding::kColorPng, 37, 21, EncodePng(Gradient())},
        EncodeJpeg(Gradient())};
    const auto pixel_count = [i](const EncodedImage& image) {
      return i % 4 < 2 ? DecodeDepth(image, 1000).value_or(Image<float>()).pixels.size()
                       : DecodeColor(image).value_or(Image<Rgb>()).pixels.size();
    };
    EncodedImage image = samples[i % 4];
    const size_t whole = static_cast<size_t>(image.width) * image.height;
    ASSERT_EQ(pixel_count(image), whole);
    EncodedImage cut = image;
    cut.data.resize(random() % (cut.data.size() / 2));
    ASSERT_EQ(pixel_count(cut), 0u);
    image.data[random() % image.data.size()] ^= static_cast<char>(1 + random() % 255);
    ASSERT_THAT(pixel_count(image), ::testing::AnyOf(0u, whole));
  }
}

TEST(DecodeDepth, TakesEveryFormOfNoReadingAsZero) {
  const uint16_t units[] = {0, 65535, 2500};
  const EncodedImage raw{Encoding::kDepthUint16, 3, 1, {reinterpret_cast<const char*>(units), 6}};
  EXPECT_THAT(Must(DecodeDepth(raw, 5000)).pixels, ElementsAre(0, 0, FloatEq(0.5f)));
  const float metres[] = {NAN, INFINITY, -INFINITY, -1, 65535, 1.5f};
  const EncodedImage real{
      Encoding::kDepthFloat32, 6, 1, {reinterpret_cast<const char*>(metres), 24}};
  EXPECT_THAT(Must(DecodeDepth(real, 5000)).pixels, ElementsAre(0, 0, 0, 0, 0, 1.5f));
}

TEST(DecodeDepth, NamesWhatIsWrong) {
  EXPECT_THAT(DecodeDepth({Encoding::kDepthPng, 37, 21, EncodePng(Gradient())}, 1000),
              FailsWith("8-bit; depth must be 16-bit"));
  EXPECT_THAT(DecodeDepth({Encoding::kDepthUint16, 2, 2, "abcd"}, 1000), FailsWith("need 8"));
  EXPECT_THAT(DecodeDepth({Encoding::kDepthPng, 2, 2, EncodePng(Image<uint16_t>(3, 2))}, 1000),
              FailsWith("is 3x2 but was sent as 2x2"));
  EXPECT_THAT(DecodeDepth(EncodeJpeg(Gradient()), 1000), FailsWith("not one for depth"));
}

TEST(DecodeColor, KeepsTheChannelsInOrder) {
  const std::vector<uint8_t> bytes = PackRgb(Gradient());
  EXPECT_EQ(Must(DecodeColor({Encoding::kColorRgb8, 37, 21, {bytes.begin(), bytes.end()}})),
            Gradient());
  EXPECT_EQ(Must(DecodeColorPng(EncodePng(Gradient()))), Gradient());
  const Rgb lossy = Must(DecodeColor(EncodeJpeg(bytes.data(), 37, 21))).at(30, 10);
  EXPECT_NEAR(lossy.r, 90, 4);
  EXPECT_NEAR(lossy.g, 10, 4);
  EXPECT_NEAR(lossy.b, 200, 4);
}

}  // namespace
}  // namespace voxhub
