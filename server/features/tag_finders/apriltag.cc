// This finds tags by their authors' library.
#include "server/features/tags.h"

#include <apriltag/apriltag.h>
#include <apriltag/tag36h11.h>

#include <algorithm>
#include <memory>

#include "server/sensors/frame_images.h"

namespace voxhub {

std::vector<Tag> FindTags(const Image<Rgb>& color) {
  constexpr int kMinSidePx = 32;
  // Correcting more would need a table of 37 MB.
  constexpr int kMaxWrongBits = 1;
  if (std::min(color.width, color.height) < kMinSidePx) return {};
  std::vector<uint8_t> grey(color.pixels.size());
  std::ranges::transform(color.pixels, grey.begin(), LumaOf);
  image_u8_t image{color.width, color.height, color.width, grey.data()};

  const std::unique_ptr<apriltag_family_t, void (*)(apriltag_family_t*)> family(tag36h11_create(),
                                                                                tag36h11_destroy);
  const std::unique_ptr<apriltag_detector_t, void (*)(apriltag_detector_t*)> detector(
      apriltag_detector_create(), apriltag_detector_destroy);
  apriltag_detector_add_family_bits(detector.get(), family.get(), kMaxWrongBits);
  // Outlines are looked for in about 400 columns, and then refined in all.
  detector->quad_decimate = std::max(1.0f, std::round(static_cast<float>(color.width) / 400));
  const std::unique_ptr<zarray_t, void (*)(zarray_t*)> found(
      apriltag_detector_detect(detector.get(), &image), apriltag_detections_destroy);

  std::vector<Tag> tags(zarray_size(found.get()));
  for (int i = 0; i < std::ssize(tags); ++i) {
    apriltag_detection_t* detection = nullptr;
    zarray_get(found.get(), i, &detection);
    tags[i].id = detection->id;
    // The library has the corner of the top left pixel at (0, 0).
    for (int corner = 0; corner < 4; ++corner)
      tags[i].corners[corner] = Eigen::Array2d(detection->p[corner]) - 0.5;
  }
  return tags;
}

uint64_t WhiteCellsOfTag(int id) {
  const std::unique_ptr<apriltag_family_t, void (*)(apriltag_family_t*)> family(tag36h11_create(),
                                                                                tag36h11_destroy);
  uint64_t cells = 0;
  for (uint32_t i = 0; i < family->nbits; ++i)
    cells |= (family->codes[id] >> (family->nbits - 1 - i) & 1)
             << (8 * family->bit_y[i] + family->bit_x[i]);
  return cells;
}

}  // namespace voxhub
