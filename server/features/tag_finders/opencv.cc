// This finds tags by OpenCV 4.7 or later, where their authors' library is missing. OpenCV has each
// tag turned by half a turn.
#include <algorithm>
#include <opencv2/imgproc.hpp>
#include <opencv2/objdetect/aruco_detector.hpp>

#include "server/features/tags.h"
#include "server/sensors/frame_images.h"

namespace voxhub {
namespace {

cv::aruco::Dictionary TagFamily() {
  return cv::aruco::getPredefinedDictionary(cv::aruco::DICT_APRILTAG_36h11);
}

}  // namespace

std::vector<Tag> FindTags(const Image<Rgb>& color) {
  constexpr int kMinSidePx = 32;
  if (std::min(color.width, color.height) < kMinSidePx) return {};
  cv::Mat1b grey(color.height, color.width);
  std::ranges::transform(color.pixels, grey.data, LumaOf);
  // It misses a third of the small tags that the other library finds, and half as many enlarged.
  constexpr int kMinWidthPx = 640;
  const double scale = color.width < kMinWidthPx ? 2 : 1;
  cv::resize(grey, grey, {}, scale, scale, cv::INTER_CUBIC);
  cv::aruco::DetectorParameters parameters;
  parameters.cornerRefinementMethod = cv::aruco::CORNER_REFINE_APRILTAG;
  std::vector<std::vector<cv::Point2f>> outlines;
  std::vector<int> ids;
  cv::aruco::ArucoDetector(TagFamily(), parameters).detectMarkers(grey, outlines, ids);

  std::vector<Tag> tags(ids.size());
  for (size_t i = 0; i < tags.size(); ++i) {
    tags[i].id = ids[i];
    // Its outlines run the other way round, and have the corner of the top left pixel at (0, 0).
    for (int corner = 0; corner < 4; ++corner) {
      const cv::Point2f& point = outlines[i][corner ^ 1];
      tags[i].corners[corner] = {point.x / scale - 0.5, point.y / scale - 0.5};
    }
  }
  return tags;
}

uint64_t WhiteCellsOfTag(int id) {
  constexpr int kSide = 8;
  cv::Mat1b picture;
  TagFamily().generateImageMarker(id, kSide, picture);
  uint64_t cells = 0;
  for (int i = 0; i < kSide * kSide; ++i)
    cells |= uint64_t{picture(kSide * kSide - 1 - i) != 0} << i;
  return cells;
}

}  // namespace voxhub
