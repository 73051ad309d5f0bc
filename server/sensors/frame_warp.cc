#include "server/sensors/frame_warp.h"

#include <algorithm>
#include <cmath>

namespace voxhub {
namespace {

using gpu::WarpNode;

// Fits a node at three inverse depths, which span a room. Returns how much it changes a point, in
// radians and as a share of its depth.
double FitNode(const CameraModel& model, const gpu::Camera& camera, float x, float y,
               WarpNode& node) {
  constexpr std::array kInverses = {0.25, 0.75, 1.75};
  const gpu::Float3 ray = camera.Ray(x, y);
  std::array<Eigen::Vector3d, 3> depth;
  std::array<Eigen::Vector3d, 3> color;
  Eigen::Matrix3d powers;
  double change = 0;
  for (int i = 0; i < 3; ++i) {
    const Eigen::Vector3d point = Eigen::Vector3d(ray.x, ray.y, 1) / kInverses[i];
    depth[i] = model.ProjectToDepth(point);
    color[i] = model.ProjectToColor(point);
    const double raw = 1 / depth[i].z();
    powers.row(i) << 1, raw, raw * raw;
    change = std::max({change, (depth[i].head<2>() - point.hnormalized()).norm(),
                       (color[i].head<2>() - point.hnormalized()).norm(),
                       std::abs(raw / kInverses[i] - 1)});
  }
  const auto put_line = [&](const std::array<Eigen::Vector3d, 3>& rays, int first) {
    const Eigen::Array2d focal(camera.fx, camera.fy);
    const Eigen::Array2d parallax =
        focal * (rays[2] - rays[0]).head<2>().array() / (powers(2, 1) - powers(0, 1));
    const Eigen::Array2d middle =
        focal * rays[1].head<2>().array() + Eigen::Array2d(camera.cx, camera.cy);
    Eigen::Array4f::Map(node.values + first) << (middle - parallax * powers(1, 1)).cast<float>(),
        parallax.cast<float>();
  };
  put_line(depth, WarpNode::kDepthU);
  put_line(color, WarpNode::kColorU);
  Eigen::Vector3f::Map(node.values + WarpNode::kConstant) =
      (powers.inverse() * Eigen::Vector3d(kInverses.data())).cast<float>();
  return change;
}

}  // namespace

gpu::FrameCorrection CorrectionOf(const CameraModel& model, const gpu::FramePyramid& pyramid) {
  // Less than this is not worth the blur of resampling.
  constexpr double kNegligible = 5e-4;
  // A frame weighs half as much from this speed on, in rad/s and m/s (Scona, equation 4.21).
  constexpr double kBlurringSpeed = 1.5;
  const double speed = model.motion().velocity.norm();
  gpu::FrameCorrection correction{
      .weight = static_cast<float>(std::max(1 - speed / (2 * kBlurringSpeed), 0.5))};
  if (model.calibration() == CameraCalibration() && model.motion().color_offset_s == 0)
    return correction;

  const gpu::Camera& camera = pyramid.levels().front().camera;
  double change = 0;
  for (int row = 0; row < gpu::kWarpRows; ++row) {
    for (int column = 0; column < gpu::kWarpColumns; ++column) {
      change = std::max(change,
                        FitNode(model, camera,
                                static_cast<float>(column * camera.width) / (gpu::kWarpColumns - 1),
                                static_cast<float>(row * camera.height) / (gpu::kWarpRows - 1),
                                correction.nodes.emplace_back()));
    }
  }
  if (change < kNegligible) correction.nodes.clear();
  return correction;
}

double LargestShiftPx(const gpu::FrameCorrection& a, const gpu::FrameCorrection& b) {
  if (a.nodes.size() != b.nodes.size()) return INFINITY;
  float largest = 0;
  for (size_t i = 0; i < a.nodes.size(); ++i) {
    for (const int first : {WarpNode::kDepthU, WarpNode::kColorU}) {
      const Eigen::Vector4f gap =
          Eigen::Vector4f(a.nodes[i].values + first) - Eigen::Vector4f(b.nodes[i].values + first);
      largest = std::max(largest, (gap.head<2>() + gap.tail<2>()).norm());
    }
  }
  return largest;
}

Image<uint8_t> ToRawMask(const Image<uint8_t>& mask, const gpu::Camera& camera,
                         const CameraModel& model) {
  constexpr double kUsualDepthM = 1.5;
  if (std::ranges::none_of(mask.pixels, std::identity())) return mask;
  const Eigen::Array2d size(mask.width, mask.height);
  const Eigen::Array2d cells_per_pixel = size / Eigen::Array2d(camera.width, camera.height);
  const Eigen::Array2d focal = cells_per_pixel * Eigen::Array2d(camera.fx, camera.fy);
  const Eigen::Array2d centre = cells_per_pixel * Eigen::Array2d(camera.cx + 0.5, camera.cy + 0.5);
  // The correction is smooth, so it is interpolated between every eighth cell.
  constexpr int kStep = 8;
  Image<Eigen::Array2f> nodes(mask.width / kStep + 2, mask.height / kStep + 2,
                              Eigen::Array2f::Zero());
  for (int y = 0; y < nodes.height; ++y) {
    for (int x = 0; x < nodes.width; ++x) {
      const Eigen::Array2d ray = (kStep * Eigen::Array2d(x, y) + 0.5 - centre) / focal;
      const Eigen::Array2d corrected =
          model.DepthPoint({ray.x(), ray.y(), kUsualDepthM}).hnormalized();
      nodes.at(x, y) = (corrected * focal + centre).cast<float>();
    }
  }
  // In this order NaN becomes 0.
  const auto cell = [](float place, int count) {
    return static_cast<int>(std::min(std::max(0.0f, place), static_cast<float>(count - 1)));
  };
  Image<uint8_t> raw(mask.width, mask.height);
  for (int y = 0; y < raw.height; ++y) {
    const auto node_at = [&](int column) -> Eigen::Array2f {
      const Eigen::Array2f& top = nodes.at(column, y / kStep);
      return top +
             (nodes.at(column, y / kStep + 1) - top) * (static_cast<float>(y % kStep) / kStep);
    };
    for (int first = 0; first < raw.width; first += kStep) {
      Eigen::Array2f place = node_at(first / kStep);
      const Eigen::Array2f step = (node_at(first / kStep + 1) - place) / kStep;
      for (int x = first; x < std::min(first + kStep, raw.width); ++x, place += step)
        raw.at(x, y) = mask.at(cell(place.x(), mask.width), cell(place.y(), mask.height));
    }
  }
  return raw;
}

}  // namespace voxhub
