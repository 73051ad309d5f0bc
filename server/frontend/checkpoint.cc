#include "server/frontend/checkpoint.h"

#include <cmath>

#include "storage/byte_planes.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

// The stored order. Matrices go column by column, and of a pose only the upper three rows.
template <typename Visit>
void ForNumbers(Bookmark& bookmark, const Visit& visit) {
  Tracker::Memory& tracker = bookmark.front_end.tracker;
  const auto all = [&visit](auto&& matrix) {
    for (double& number : matrix.reshaped()) visit(number);
  };
  visit(bookmark.frame_number);
  visit(tracker.stamp_ns);
  for (Eigen::Isometry3d* pose : {&tracker.map_T_local, &tracker.local_T_body,
                                  &tracker.start_T_local, &tracker.local_T_smooth})
    all(pose->affine());
  all(tracker.velocity);
  all(tracker.parameters);
  all(bookmark.covariance);
  all(bookmark.links.since_last);
  visit(tracker.tilt_sigma_rad);
  visit(bookmark.links.floor_height_m);
  for (bool* flag :
       {&tracker.compass.up_is_known, &tracker.compass.settled, &bookmark.links.broken}) {
    auto byte = static_cast<uint8_t>(*flag);
    visit(byte);
    *flag = byte != 0;
  }
  std::vector<ColorRegistration::Memory>& cameras = bookmark.front_end.registrations;
  auto count = static_cast<uint8_t>(cameras.size());
  visit(count);
  cameras.resize(count);
  for (ColorRegistration::Memory& camera : cameras) {
    visit(camera.frames);
    visit(camera.chosen);
    for (float* number : {&camera.voters, &camera.scale, &camera.shift_x_px, &camera.shift_y_px})
      visit(*number);
  }
  auto has_arm = static_cast<uint8_t>(tracker.arm.has_value());
  visit(has_arm);
  if (has_arm == 0) return;
  State::Arm& arm = tracker.arm ? *tracker.arm : tracker.arm.emplace(State::Arm());
  auto joint_count = static_cast<uint8_t>(arm.biases.size());
  auto pair_count = static_cast<uint8_t>(arm.elastic_angles.size());
  visit(joint_count);
  visit(pair_count);
  arm.joints.resize(1);
  all(arm.link_T_camera.affine());
  visit(arm.clock_s);
  for (const auto& [numbers, size] : {std::pair(&arm.biases, joint_count),
                                      {&arm.gains, joint_count},
                                      {&arm.joints.front(), joint_count},
                                      {&arm.elastic_angles, pair_count}}) {
    if (numbers->size() != size) numbers->setZero(size);
    all(*numbers);
  }
}

}  // namespace

std::string EncodeBookmark(Bookmark bookmark) {
  BytePlane plane;
  ForNumbers(bookmark, [&plane](auto number) { plane.PutWhole(number); });
  return plane.bytes();
}

absl::StatusOr<Bookmark> DecodeBookmark(absl::string_view bytes) {
  BytePlane plane;
  plane.bytes() = std::string(bytes);
  Bookmark bookmark;
  bool finite = true;
  ForNumbers(bookmark, [&]<typename Number>(Number& number) {
    number = plane.TakeWhole<Number>();
    finite = finite && std::isfinite(number);
  });
  if (!finite || !plane.spent() || bookmark.frame_number == 0) return Damaged("bookmark");
  return bookmark;
}

}  // namespace voxhub
