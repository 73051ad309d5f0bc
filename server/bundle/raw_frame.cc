#include "server/bundle/raw_frame.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <type_traits>
#include "server/bundle/contours.h"

namespace voxhub {
namespace {

constexpr int kMaxGreyPixels = 110'000;
constexpr int kMaxDepthPixels = 28'000;
constexpr int kMaxCoarsestGreyPixels = 7000;
// Neighbouring readings are of one surface up to this slope, which is 76 degrees.
constexpr float kMaxSurfaceSlope = 4;

// Returns the camera whose pixels cover `side` by `side` of another's. A remainder is cut off.
gpu::Camera Binned(const gpu::Camera& camera, int side) {
  const auto scale = static_cast<float>(side);
  return {camera.width / side,
          camera.height / side,
          camera.fx / scale,
          camera.fy / scale,
          (camera.cx + 0.5f) / scale - 0.5f,
          (camera.cy + 0.5f) / scale - 0.5f};
}

bool IsClear(const Image<uint8_t>& mask) {
  return std::ranges::none_of(mask.pixels, [](uint8_t value) { return value > UINT8_MAX / 2; });
}

int BinSideFor(const gpu::Camera& camera, int max_pixels) {
  int side = 1;
  while ((camera.width / side) * (camera.height / side) > max_pixels) ++side;
  return side;
}

// The usual sides are constants to the compiler, which then uses vectors.
template <typename Body>
void WithSide(int side, const Body& body) {
  if (side == 1) return body(std::integral_constant<ptrdiff_t, 1>());
  if (side == 2) return body(std::integral_constant<ptrdiff_t, 2>());
  side == 4 ? body(std::integral_constant<ptrdiff_t, 4>()) : body(ptrdiff_t{side});
}

template <typename Pixel, typename ToGrey>
RawFrame::Level Averaged(const Image<Pixel>& image, const gpu::Camera& camera, int bin_side,
                         const ToGrey& to_grey) {
  RawFrame::Level level{Binned(camera, bin_side)};
  level.image = {level.camera.width, level.camera.height};
  const float share = 1 / static_cast<float>(bin_side * bin_side);
  const ptrdiff_t width = level.image.width;
  WithSide(bin_side, [&](auto side) {
    for (int y = 0; y < level.image.height * bin_side; ++y) {
      const Pixel* in = &image.at(0, y);
      float* __restrict out = &level.image.at(0, y / bin_side);
      for (ptrdiff_t x = 0; x < width; ++x) {
        float sum = 0;
        for (ptrdiff_t i = 0; i < side; ++i) sum += to_grey(in[x * side + i]);
        out[x] += share * sum;
      }
    }
  });
  return level;
}

}  // namespace

int RawFrame::MaxHalvings(const gpu::Camera& camera) {
  return std::bit_width(static_cast<unsigned>(BinSideFor(camera, kMaxGreyPixels))) - 1;
}

RawFrame::RawFrame(const FrameImages& images, const gpu::Camera& camera,
                   const gpu::DepthNoise& noise)
    : camera_(camera.WithWidth(images.depth_m.width)),
      noise_(noise),
      contours_(FindContours(images.depth_m, camera_)) {
  if (!images.color.empty()) {
    BuildPyramid(Averaged(images.color, camera_, BinSideFor(camera_, kMaxGreyPixels),
                          [](Rgb pixel) { return LumaOf(pixel); }));
  }
  BinDepth(images.depth_m);
  SampleSurfaces();
}

RawFrame::RawFrame(Level grey, std::vector<SurfaceSample> surfaces,
                   std::vector<SurfaceSample> contours, const gpu::DepthNoise& noise)
    : noise_(noise), surfaces_(std::move(surfaces)), contours_(std::move(contours)) {
  if (!grey.image.empty()) BuildPyramid(std::move(grey));
}

void RawFrame::BuildPyramid(Level finest) {
  grey_.push_back(std::move(finest));
  while (grey_.back().image.pixels.size() > kMaxCoarsestGreyPixels)
    grey_.push_back(Averaged(grey_.back().image, grey_.back().camera, 2, std::identity()));
}

// A bin gets no reading if it has an edge, or mostly holes.
void RawFrame::BinDepth(const Image<float>& depth_m) {
  constexpr float kFar = 1e9f;
  const int side = BinSideFor(camera_, kMaxDepthPixels);
  inverse_depth_.camera = Binned(camera_, side);
  Image<float>& binned = inverse_depth_.image;
  binned = {inverse_depth_.camera.width, inverse_depth_.camera.height};
  const ptrdiff_t width = depth_m.width;
  // These are of each column of a row of bins.
  Eigen::ArrayXf least(width);
  Eigen::ArrayXf most(width);
  Eigen::ArrayXf sum(width);
  Eigen::ArrayXf count(width);
  const float slope = kMaxSurfaceSlope / inverse_depth_.camera.fx;
  for (int y = 0; y < binned.height; ++y) {
    least.setConstant(kFar);
    for (Eigen::ArrayXf* each : {&most, &sum, &count}) each->setZero();
    for (int row = y * side; row < (y + 1) * side; ++row) {
      const auto z = Eigen::ArrayXf::Map(&depth_m.at(0, row), width);
      // It is 1 for a reading and 0 for a hole, with no branch.
      const auto is_reading = (z * kFar).min(1.0f);
      least = least.min(z + (1 - is_reading) * kFar);
      most = most.max(z);
      sum += z;
      count += is_reading;
    }
    WithSide(side, [&](auto columns) {
      for (int x = 0; x < binned.width; ++x) {
        float near = kFar;
        float far = 0;
        float total = 0;
        float readings = 0;
        for (ptrdiff_t i = x * columns; i < (x + 1) * columns; ++i) {
          near = std::min(near, least[i]);
          far = std::max(far, most[i]);
          total += sum[i];
          readings += count[i];
        }
        if (3 * readings >= static_cast<float>(side * side) && near > gpu::kMinDepthM &&
            far <= gpu::kMaxDepthM && far - near < 6 * noise_.SigmaM(near) + slope * near)
          binned.at(x, y) = readings / total;
      }
    });
  }
}

void RawFrame::Mask(const Image<uint8_t>& mask) {
  if (IsClear(mask)) return;
  mask_ = mask;
  Paint(inverse_depth_, 0);
  for (std::vector<SurfaceSample>* samples : {&surfaces_, &contours_})
    std::erase_if(*samples,
                  [this](const SurfaceSample& s) { return IsMasked(s.reading.head<2>()); });
}

std::optional<RawFrame> RawFrame::Without(const Image<uint8_t>& mask) const {
  if (IsClear(mask)) return std::nullopt;
  RawFrame masked = *this;
  masked.Mask(mask);
  return masked;
}

Eigen::Vector2i RawFrame::MaskCellOf(const Eigen::Vector2d& ray) const {
  const auto cell = [](double pixel, int pixels, int cells) {
    return static_cast<int>(std::clamp((pixel + 0.5) / pixels * cells, 0.0, cells - 1.0));
  };
  return {cell(camera_.fx * ray.x() + camera_.cx, camera_.width, mask_.width),
          cell(camera_.fy * ray.y() + camera_.cy, camera_.height, mask_.height)};
}

bool RawFrame::IsMasked(const Eigen::Vector2d& ray) const {
  if (mask_.empty()) return false;
  const Eigen::Vector2i cell = MaskCellOf(ray);
  return mask_.at(cell.x(), cell.y()) > UINT8_MAX / 2;
}

void RawFrame::Paint(Level& level, float value) const {
  if (mask_.empty()) return;
  std::vector<int> columns(level.image.width);
  for (int x = 0; x < level.image.width; ++x) columns[x] = MaskCellOf(level.RayOf({x, 0})).x();
  for (int y = 0; y < level.image.height; ++y) {
    const uint8_t* cells = &mask_.at(0, MaskCellOf(level.RayOf({0, y})).y());
    for (int x = 0; x < level.image.width; ++x) {
      if (cells[columns[x]] > UINT8_MAX / 2) level.image.at(x, y) = value;
    }
  }
}

float RawFrame::NoiseAt(float inverse_depth) const {
  return noise_.floor_m * inverse_depth * inverse_depth + noise_.growth_per_m;
}

std::optional<double> RawFrame::DepthAt(const Eigen::Vector2d& ray) const {
  const Image<float>& image = inverse_depth_.image;
  const Eigen::Vector2d pixel = inverse_depth_.PixelOf(ray);
  if (!(pixel.minCoeff() >= 0 && pixel.x() < image.width - 1 && pixel.y() < image.height - 1))
    return std::nullopt;
  const int x = static_cast<int>(pixel.x());
  const int y = static_cast<int>(pixel.y());
  const float a = image.at(x, y);
  const float b = image.at(x + 1, y);
  const float c = image.at(x, y + 1);
  const float d = image.at(x + 1, y + 1);
  const auto [least, most] = std::minmax({a, b, c, d});
  if (least == 0 ||
      most - least > 3 * NoiseAt(most) + kMaxSurfaceSlope * most / inverse_depth_.camera.fx)
    return std::nullopt;
  const double s = pixel.x() - x;
  const double t = pixel.y() - y;
  return 1 / ((1 - t) * (a + s * (b - a)) + t * (c + s * (d - c)));
}

// Inverse depth is linear in the image across a plane, so a linear fit gives the normal.
std::optional<SurfaceSample> RawFrame::SurfaceAt(const Eigen::Vector2d& ray) const {
  constexpr int kReach = 2;
  constexpr float kPixels = 25;
  constexpr float kSumOfSquaredOffsets = 50;
  // A surface may also depart from its plane by this share of a pixel's width.
  constexpr float kMaxRoughness = 0.3f;
  const auto& [camera, image] = inverse_depth_;
  const Eigen::Vector2d pixel = inverse_depth_.PixelOf(ray).array() + 0.5;
  if (!(pixel.minCoeff() >= kReach && pixel.x() < image.width - kReach &&
        pixel.y() < image.height - kReach))
    return std::nullopt;
  const int x = static_cast<int>(pixel.x());
  const int y = static_cast<int>(pixel.y());
  const float centre = image.at(x, y);
  float sum = 0;
  float sum_u = 0;
  float sum_v = 0;
  float sum_of_squares = 0;
  for (int v = -kReach; v <= kReach; ++v) {
    for (int u = -kReach; u <= kReach; ++u) {
      if (image.at(x + u, y + v) == 0) return std::nullopt;
      const float w = image.at(x + u, y + v) - centre;
      sum += w;
      sum_u += static_cast<float>(u) * w;
      sum_v += static_cast<float>(v) * w;
      sum_of_squares += w * w;
    }
  }
  const float misfit =
      sum_of_squares - sum * sum / kPixels - (sum_u * sum_u + sum_v * sum_v) / kSumOfSquaredOffsets;
  const float tolerance = NoiseAt(centre) + kMaxRoughness * centre / camera.fx;
  const std::optional<double> depth_m = DepthAt(ray);
  if (!depth_m || misfit > kPixels * tolerance * tolerance) return std::nullopt;
  const Eigen::Vector2d slope(camera.fx * sum_u / kSumOfSquaredOffsets,
                              camera.fy * sum_v / kSumOfSquaredOffsets);
  return SurfaceSample{
      {ray.x(), ray.y(), *depth_m},
      -Eigen::Vector3d(slope.x(), slope.y(), 1 / *depth_m - slope.dot(ray)).normalized()};
}

void RawFrame::SampleSurfaces() {
  constexpr double kGridPoints = 500;
  const Image<float>& image = inverse_depth_.image;
  const double step = std::sqrt(static_cast<double>(image.pixels.size()) / kGridPoints);
  for (int row = 0; (row + 0.5) * step < image.height; ++row) {
    // The rows are staggered, so that the columns do not all miss a narrow upright surface.
    const double first = 0.1 + std::fmod(0.618 * row, 0.9);
    for (int column = 0; (column + first) * step < image.width; ++column) {
      const Eigen::Vector2d pixel((column + first) * step, (row + 0.5) * step);
      if (const auto sample = SurfaceAt(inverse_depth_.RayOf(pixel))) surfaces_.push_back(*sample);
    }
  }
  std::vector<double> depths_m;
  for (const SurfaceSample& sample : surfaces_) depths_m.push_back(sample.reading.z());
  const auto middle = depths_m.begin() + std::ssize(depths_m) / 2;
  std::ranges::nth_element(depths_m, middle);
  if (!depths_m.empty()) usual_depth_m_ = *middle;
}

}  // namespace voxhub
