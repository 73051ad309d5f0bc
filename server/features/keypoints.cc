#include "server/features/keypoints.h"

#include <cmath>
#include <cstring>
#include <mutex>
#include <opencv2/features2d.hpp>
#include <opencv2/imgproc.hpp>

namespace voxhub {
namespace {

constexpr int kMaxWidthPx = 800;
constexpr int kCandidates = 1000;
// Together they span a factor of three, in distance or in focal length.
constexpr float kLevelStep = 1.25f;
constexpr int kLevels = 6;
constexpr int kMarginPx = 16;
constexpr int kPatchPx = 31;
// In grey levels. Low, since corridors have little contrast.
constexpr int kMinCornerContrast = 8;

}  // namespace

std::vector<Keypoint> DetectKeypoints(const Image<Rgb>& color) {
  // Its own pool of threads would take cores from the robots.
  static std::once_flag once;
  std::call_once(once, [] { cv::setNumThreads(0); });
  if (std::min(color.width, color.height) < 4 * kMarginPx) return {};

  cv::Mat grey;
  cv::cvtColor(cv::Mat(color.height, color.width, CV_8UC4, const_cast<Rgb*>(color.pixels.data())),
               grey, cv::COLOR_RGBA2GRAY);
  while (grey.cols > kMaxWidthPx) cv::resize(grey, grey, {}, 0.5, 0.5, cv::INTER_AREA);
  std::vector<cv::KeyPoint> points;
  cv::Mat descriptors;
  cv::ORB::create(kCandidates, kLevelStep, kLevels, kMarginPx, 0, 2, cv::ORB::HARRIS_SCORE,
                  kPatchPx, kMinCornerContrast)
      ->detectAndCompute(grey, cv::noArray(), points, descriptors);

  std::vector<Keypoint> corners(points.size());
  for (int i = 0; i < std::ssize(points); ++i) {
    // OpenCV scales a level's coordinates as if its size were not rounded, and pixels had no
    // centre.
    const double step = std::pow(kLevelStep, points[i].octave);
    const Eigen::Array2d level_size = (Eigen::Array2d(grey.cols, grey.rows) / step).round();
    const Eigen::Array2d scale = Eigen::Array2d(color.width, color.height) / level_size;
    corners[i] = {(Eigen::Array2d(points[i].pt.x, points[i].pt.y) / step + 0.5) * scale - 0.5,
                  static_cast<float>(scale.x()), points[i].response};
    std::memcpy(corners[i].descriptor.data(), descriptors.ptr(i), sizeof(Descriptor));
  }
  return corners;
}

}  // namespace voxhub
