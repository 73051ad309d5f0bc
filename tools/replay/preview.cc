#include "tools/replay/preview.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "proto/status/macros.h"

namespace voxhub {
namespace {

constexpr client::Camera kCamera{1280, 960, 1500, 1500, 639.5, 479.5};
constexpr Rgb kBackground{38, 44, 54};
constexpr Rgb kPathColors[] = {{230, 57, 70}, {29, 112, 220}, {244, 162, 40}, {42, 157, 100}};

// Of a pixel that has depth, in the camera's frame.
Eigen::Vector3d PointAt(const client::View& view, int x, int y) {
  const client::Camera& c = view.camera;
  return Eigen::Vector3d((x - c.cx) / c.fx, (y - c.cy) / c.fy, 1) * view.depth[y * c.width + x] /
         view.depth_units_per_m;
}

// A sample of the surfaces that the cameras saw, and of their own places.
absl::StatusOr<std::vector<Eigen::Vector3d>> SamplePoints(const client::Connection& connection,
                                                          const std::string& map,
                                                          std::span<const Trajectory> paths) {
  constexpr size_t kViewsPerPath = 24;
  constexpr client::Camera kProbe{16, 12, 13, 13, 7.5, 5.5};
  std::vector<Eigen::Vector3d> points;
  for (const Trajectory& path : paths) {
    for (size_t i = 0; i < path.size(); i += path.size() / kViewsPerPath + 1) {
      ASSIGN_OR_RETURN(const client::View view,
                       connection.RenderView(map, path[i].pose, {}, kProbe));
      points.insert(points.end(), kProbe.width, path[i].pose.translation());
      for (int p = 0; p < std::ssize(view.depth); ++p) {
        if (view.depth[p] == 0) continue;
        points.push_back(path[i].pose * PointAt(view, p % kProbe.width, p / kProbe.width));
      }
    }
  }
  return points;
}

// Looks down at a slant, from behind the cameras. Up is what was up in their images on average,
// or the map's z if that is close.
Eigen::Matrix3d ChooseRotation(std::span<const Trajectory> paths) {
  constexpr double kYawRad = 0.35;
  Eigen::Matrix3d sum = Eigen::Matrix3d::Zero();
  for (const Trajectory& path : paths) {
    for (const StampedPose& pose : path) sum += pose.pose.linear();
  }
  // Cameras that all faced one way saw nothing from above.
  const double pitch_rad = sum.col(2).norm() > 0.9 * sum.col(1).norm() ? 0.35 : 0.85;
  Eigen::Vector3d up = -sum.col(1).normalized();
  if (up.z() > 0.5 || up.norm() < 0.5) up = Eigen::Vector3d::UnitZ();
  Eigen::Vector3d right = sum.col(2).cross(up);
  right = right.norm() > 1e-6 ? right.normalized() : up.unitOrthogonal();
  Eigen::Matrix3d level;
  level << right, -up, up.cross(right);
  return Eigen::AngleAxisd(kYawRad, up) * level *
         Eigen::AngleAxisd(-pitch_rad, Eigen::Vector3d::UnitX());
}

double Quantile(Eigen::ArrayXd values, double share) {
  const auto nth = values.begin() + std::lround(share * static_cast<double>(values.size() - 1));
  std::nth_element(values.begin(), nth, values.end());
  return *nth;
}

// Backs away until the picture holds all but a few stray points.
Eigen::Isometry3d FitView(const std::vector<Eigen::Vector3d>& points,
                          const Eigen::Matrix3d& rotation) {
  constexpr double kStray = 0.01;
  constexpr double kMargin = 1.2;
  Eigen::Array3Xd local(3, points.size());
  for (int i = 0; i < local.cols(); ++i) local.col(i) = rotation.transpose() * points[i];
  Eigen::Vector3d eye(0, 0, Quantile(local.row(2), kStray) - 0.5);
  for (const int axis : {0, 1}) {
    const double slope = (axis == 0 ? kCamera.cx : kCamera.cy) / kCamera.fx / kMargin;
    // Where the two sides of the view touch the points.
    const double low = Quantile(local.row(axis) + slope * local.row(2), kStray);
    const double high = Quantile(local.row(axis) - slope * local.row(2), 1 - kStray);
    eye[axis] = (low + high) / 2;
    eye.z() = std::min(eye.z(), (low - high) / (2 * slope));
  }
  return Eigen::Translation3d(rotation * eye) * Eigen::Isometry3d(rotation);
}

// The map's colour under a lamp near the camera, which brings the shapes out.
Image<Rgb> Shade(const client::View& view) {
  constexpr int kReach = 2;
  const Eigen::Vector3d to_lamp = Eigen::Vector3d(-0.3, -0.6, -1).normalized();
  const bool colored = std::ranges::max(view.rgb) > 0;
  Image<Rgb> picture(kCamera.width, kCamera.height, kBackground);
  for (int y = 0; y < kCamera.height - kReach; ++y) {
    for (int x = 0; x < kCamera.width - kReach; ++x) {
      const size_t pixel = static_cast<size_t>(y) * kCamera.width + x;
      if (view.depth[pixel] == 0) continue;
      const Eigen::Vector3d point = PointAt(view, x, y);
      const Eigen::Vector3d normal =
          (PointAt(view, x, y + kReach) - point).cross(PointAt(view, x + kReach, y) - point);
      const double ambient = colored ? 0.8 : 0.4;
      const double light =
          ambient + (1 - ambient) * std::max(normal.normalized().dot(to_lamp), 0.0);
      const auto channel = [&](int c) {
        return static_cast<uint8_t>(light * (colored ? view.rgb[3 * pixel + c] : 215));
      };
      picture.at(x, y) = {channel(0), channel(1), channel(2)};
    }
  }
  return picture;
}

void DrawPath(const Trajectory& path, const Eigen::Isometry3d& view_T_map, Rgb color,
              Image<Rgb>& picture) {
  constexpr int kDotsPerStep = 32;
  for (size_t i = 0; i + 1 < path.size(); ++i) {
    const Eigen::Vector3d from = view_T_map * path[i].pose.translation();
    const Eigen::Vector3d to = view_T_map * path[i + 1].pose.translation();
    for (int dot = 0; dot < kDotsPerStep; ++dot) {
      const Eigen::Vector3d p = from + (to - from) * dot / kDotsPerStep;
      const double u = kCamera.fx * p.x() / p.z() + kCamera.cx;
      const double v = kCamera.fy * p.y() / p.z() + kCamera.cy;
      if (!(p.z() > 0 && u >= 0 && v >= 0 && u < picture.width - 1 && v < picture.height - 1))
        continue;
      for (int k = 0; k < 4; ++k) {
        picture.at(static_cast<int>(u) + k % 2, static_cast<int>(v) + k / 2) = color;
      }
    }
  }
}

}  // namespace

absl::StatusOr<Image<Rgb>> RenderPreview(const client::Connection& connection,
                                         const std::string& map,
                                         std::span<const Trajectory> paths) {
  ASSIGN_OR_RETURN(const std::vector<Eigen::Vector3d> points, SamplePoints(connection, map, paths));
  const Eigen::Isometry3d map_T_view = FitView(points, ChooseRotation(paths));
  double farthest_m = 1;
  for (const Eigen::Vector3d& point : points) {
    farthest_m = std::max(farthest_m, (point - map_T_view.translation()).norm());
  }
  const client::ViewOptions options{
      .color = true, .depth_units_per_m = std::max(UINT16_MAX / 3.0 / farthest_m, 1.0)};
  ASSIGN_OR_RETURN(const client::View view,
                   connection.RenderView(map, map_T_view, options, kCamera));
  Image<Rgb> picture = Shade(view);
  for (size_t i = 0; i < paths.size(); ++i) {
    DrawPath(paths[i], map_T_view.inverse(), kPathColors[i % std::size(kPathColors)], picture);
  }
  return picture;
}

absl::StatusOr<Image<Rgb>> RenderPlan(const client::Connection& connection, const std::string& map,
                                      std::span<const Trajectory> paths) {
  constexpr Rgb kByOccupancy[] = {kBackground, {235, 235, 230}, {10, 10, 10}};
  client::SliceOptions options{.max_distance_m = 0.1};
  options.resolution_m = 0.05;
  options.finds_floor = true;
  absl::StatusOr<client::Slice> slice = connection.ReadSlice(map, options);
  // A large site has too many fine cells.
  options.resolution_m.reset();
  if (!slice.ok()) slice = connection.ReadSlice(map, options);
  RETURN_IF_ERROR(slice.status());
  Image<Rgb> picture(kCamera.width, kCamera.height, kBackground);
  const Eigen::Array2d size(slice->width, slice->height);
  const double cells_per_pixel =
      (size.max(1) / Eigen::Array2d(picture.width, picture.height)).maxCoeff();
  for (int y = 0; y < picture.height; ++y) {
    for (int x = 0; x < picture.width; ++x) {
      const Eigen::Array2d cell =
          size / 2 + cells_per_pixel * Eigen::Array2d(x - kCamera.cx, kCamera.cy - y);
      if ((cell < 0).any() || (cell >= size).any()) continue;
      picture.at(x, y) = kByOccupancy[static_cast<int>(
          slice->occupancy[static_cast<size_t>(cell.y()) * slice->width +
                           static_cast<size_t>(cell.x())])];
    }
  }
  // The paths are flattened, and seen from the height at which the camera has the plan's scale.
  const Eigen::Vector2d centre = slice->origin + size.matrix() * slice->cell_size_m / 2;
  const Eigen::Isometry3d map_T_view =
      Eigen::Translation3d(centre.x(), centre.y(),
                           kCamera.fx * cells_per_pixel * slice->cell_size_m) *
      Eigen::AngleAxisd(M_PI, Eigen::Vector3d::UnitX());
  for (size_t i = 0; i < paths.size(); ++i) {
    Trajectory flat = paths[i];
    for (StampedPose& each : flat) each.pose.translation().z() = 0;
    DrawPath(flat, map_T_view.inverse(), kPathColors[i % std::size(kPathColors)], picture);
  }
  return picture;
}

}  // namespace voxhub
