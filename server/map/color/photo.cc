#include "server/map/color/photo.h"

#include "proto/status/macros.h"
#include "server/sensors/camera_model.h"
#include "server/sensors/frame.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

constexpr int kMinCellsAcross = 40;
constexpr int kMaxCellsAcross = 160;

Image<Rgb> HalfOf(const Image<Rgb>& color) {
  Image<Rgb> half((color.width + 1) / 2, (color.height + 1) / 2);
  for (int y = 0; y < half.height; ++y) {
    const int below = std::min(2 * y + 1, color.height - 1);
    for (int x = 0; x < half.width; ++x) {
      const int right = std::min(2 * x + 1, color.width - 1);
      const auto mean = [&](uint8_t Rgb::*channel) {
        return static_cast<uint8_t>(
            (color.at(2 * x, 2 * y).*channel + color.at(right, 2 * y).*channel +
             color.at(2 * x, below).*channel + color.at(right, below).*channel + 2) /
            4);
      };
      half.at(x, y) = {mean(&Rgb::r), mean(&Rgb::g), mean(&Rgb::b), mean(&Rgb::alpha)};
    }
  }
  return half;
}

// Returns the least and the greatest reading in a square about a pixel, or zeros.
std::pair<float, float> RangeAround(const Image<float>& depth_m, const Eigen::Vector2f& pixel,
                                    int side) {
  const Eigen::Array2i first =
      (pixel.array() - 0.5f * static_cast<float>(side - 1)).round().cast<int>();
  const int step = std::max(side / 4, 1);
  float near_m = INFINITY;
  float far_m = 0;
  for (int y = std::max(first.y(), 0); y < std::min(first.y() + side, depth_m.height); y += step) {
    for (int x = std::max(first.x(), 0); x < std::min(first.x() + side, depth_m.width); x += step) {
      if (depth_m.at(x, y) <= 0) continue;
      near_m = std::min(near_m, depth_m.at(x, y));
      far_m = std::max(far_m, depth_m.at(x, y));
    }
  }
  return {far_m > 0 ? near_m : 0, far_m};
}

Photo::Cell CellOf(const FrameImages& images, const gpu::Camera& camera, const CameraModel& model,
                   const gpu::Float3& ray, int side) {
  // The correction hardly depends on the depth, so any will do to find the readings.
  constexpr double kUsualDepthM = 2;
  const Eigen::Vector3d direction(ray.x, ray.y, 1);
  const Eigen::Vector2d raw = model.ProjectToDepth(kUsualDepthM * direction).head<2>();
  const auto [near_m, far_m] =
      RangeAround(images.depth_m, PixelOf(camera, raw.cast<float>()), side);
  if (far_m == 0) return {};
  const double middle_m = (near_m + far_m) / 2;
  const double depth_m = model.DepthPoint({raw.x(), raw.y(), middle_m}).z();
  const Eigen::Vector2f color_ray =
      model.ProjectToColor(depth_m * direction).head<2>().cast<float>();
  const Eigen::Vector2f pixel = PixelOf(camera, color_ray).array().round();
  if (!(pixel.minCoeff() >= 0 && pixel.x() < static_cast<float>(camera.width) &&
        pixel.y() < static_cast<float>(camera.height)) ||
      images.color.at(static_cast<int>(pixel.x()), static_cast<int>(pixel.y())).alpha < UINT8_MAX)
    return {};
  const auto scale = static_cast<float>(depth_m / middle_m);
  return {scale * near_m, scale * far_m, 1, color_ray - Eigen::Vector2f(ray.x, ray.y)};
}

// The colour of a cell beside a step in depth may be that of either side.
void WeighCells(const gpu::Camera& camera, Image<Photo::Cell>& cells) {
  constexpr float kMaxSlope = 5;
  constexpr float kMinTrust = 1e-3f;
  constexpr int kFeatherCells = 2;
  constexpr float kBorderShare = 0.1f;
  Image<float> is_smooth(cells.width, cells.height);
  for (int y = 0; y < cells.height; ++y) {
    for (int x = 0; x < cells.width; ++x) {
      const Photo::Cell& cell = cells.at(x, y);
      float span_m = 0;
      for (const Photo::Cell* other : {&cell, &std::as_const(cells).at(std::max(x - 1, 0), y),
                                       &std::as_const(cells).at(x, std::max(y - 1, 0))}) {
        if (other->far_m > 0)
          span_m = std::max({span_m, other->far_m - cell.near_m, cell.far_m - other->near_m});
      }
      is_smooth.at(x, y) = span_m < 2 * kMaxSlope * cell.near_m / camera.fx ? 1 : 0;
    }
  }
  for (int y = 0; y < cells.height; ++y) {
    for (int x = 0; x < cells.width; ++x) {
      float sum = 0;
      float count = 0;
      for (int v = std::max(y - kFeatherCells, 0);
           v <= std::min(y + kFeatherCells, cells.height - 1); ++v) {
        for (int u = std::max(x - kFeatherCells, 0);
             u <= std::min(x + kFeatherCells, cells.width - 1); ++u, ++count)
          sum += is_smooth.at(u, v);
      }
      const auto to_border =
          static_cast<float>(std::min({x, y, cells.width - 1 - x, cells.height - 1 - y}));
      const float by_border =
          std::min(to_border / (kBorderShare * static_cast<float>(cells.width)), 1.0f);
      const float by_edges = sum * sum / (count * count);
      cells.at(x, y).trust *= std::max(by_border * by_edges * by_edges * by_edges, kMinTrust);
    }
  }
}

template <typename Record>
absl::StatusOr<Photo> PhotoOf(const Record& record, const FrameMotion& motion,
                              const Sensors& sensors, int max_width) {
  Photo photo;
  if (record.color.data.empty()) return photo;
  ASSIGN_OR_RETURN(
      FrameImages images,
      DecodeKept(record, sensors, MaxHalvings(sensors, sensors.camera.HalvingsTo(max_width))));
  if (images.color.empty()) return photo;
  gpu::Camera camera = sensors.camera.WithWidth(images.color.width);
  const int cells_across =
      std::clamp(std::min(camera.width, max_width) / 3, kMinCellsAcross, kMaxCellsAcross);
  const int side = 1 << camera.HalvingsTo(cells_across);
  photo.cell_camera = camera.WithWidth(cells_across);
  photo.cells = {photo.cell_camera.width, photo.cell_camera.height};
  const CameraModel model(sensors.camera, CalibrationOf(sensors, record.color_from_depth), motion);
  for (int y = 0; y < photo.cells.height; ++y) {
    for (int x = 0; x < photo.cells.width; ++x)
      photo.cells.at(x, y) =
          CellOf(images, camera, model,
                 photo.cell_camera.Ray(static_cast<float>(x), static_cast<float>(y)), side);
  }
  WeighCells(photo.cell_camera, photo.cells);

  for (Image<Rgb> color = std::move(images.color);; camera = camera.Halved()) {
    if (camera.width <= max_width) photo.levels.push_back({camera, color});
    if (camera.width <= kMinCellsAcross) return photo;
    color = HalfOf(color);
  }
}

}  // namespace

absl::StatusOr<Photo> Photo::Decode(const KeyframeRecord& keyframe, size_t camera,
                                    const FrameMotion& motion, const Sensors& sensors,
                                    int max_width) {
  if (camera == 0) return PhotoOf(keyframe, motion, sensors, max_width);
  const auto other = std::ranges::find(keyframe.others, camera, &SecondaryImages::camera);
  if (other == keyframe.others.end() || camera > sensors.others.size()) return Damaged("keyframe");
  return PhotoOf(*other, other->motion, sensors.CameraAt(camera), max_width);
}

Eigen::Array3f Photo::ColorAt(const Eigen::Vector2f& ray, size_t level) const {
  const auto& [camera, color] = levels[level];
  return Bilinear<Eigen::Array3f>(color, PixelOf(camera, ray),
                                  [](Rgb c) { return Eigen::Array3f(c.r, c.g, c.b); });
}

size_t Photo::Bytes() const {
  size_t bytes = cells.pixels.size() * sizeof(Cell);
  for (const Level& level : levels) bytes += level.color.pixels.size() * sizeof(Rgb);
  return bytes;
}

}  // namespace voxhub
