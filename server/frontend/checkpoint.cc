#include "server/frontend/checkpoint.h"

#include <cmath>

#include "storage/byte_planes.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

// The stored order. Matrices go column by column, and of a pose only the upper three rows.
template <typename Visit>
void ForNumbers(Checkpoint& checkpoint, const Visit& visit) {
  Tracker::Memory& tracker = checkpoint.front_end.tracker;
  const auto all = [&visit](auto&& matrix) {
    for (double& number : matrix.reshaped()) visit(number);
  };
  visit(checkpoint.frame_number);
  visit(tracker.stamp_ns);
  for (Eigen::Isometry3d* pose : {&tracker.map_T_local, &tracker.local_T_body,
                                  &tracker.start_T_local, &tracker.local_T_smooth})
    all(pose->affine());
  all(tracker.velocity);
  all(tracker.parameters);
  all(checkpoint.covariance);
  all(checkpoint.constraints.since_last);
  visit(tracker.tilt_sigma_rad);
  visit(checkpoint.constraints.floor_height_m);
  for (bool* flag :
       {&tracker.compass.up_is_known, &tracker.compass.settled, &checkpoint.constraints.broken}) {
    auto byte = static_cast<uint8_t>(*flag);
    visit(byte);
    *flag = byte != 0;
  }
  std::vector<ColorRegistration::Memory>& cameras = checkpoint.front_end.registrations;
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

std::string EncodeCheckpoint(Checkpoint checkpoint) {
  BytePlane plane;
  ForNumbers(checkpoint, [&plane](auto number) { plane.PutWhole(number); });
  return plane.bytes();
}

absl::StatusOr<Checkpoint> DecodeCheckpoint(absl::string_view bytes) {
  BytePlane plane;
  plane.bytes() = std::string(bytes);
  Checkpoint checkpoint;
  bool finite = true;
  ForNumbers(checkpoint, [&]<typename Number>(Number& number) {
    number = plane.TakeWhole<Number>();
    finite = finite && std::isfinite(number);
  });
  if (!finite || !plane.spent() || checkpoint.frame_number == 0) return Damaged("bookmark");
  return checkpoint;
}

}  // namespace voxhub
