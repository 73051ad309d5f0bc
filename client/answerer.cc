#include "client/answerer.h"

#include <cstdio>
#include "absl/strings/str_cat.h"

namespace voxhub::client {

void Answerer::Expect(uint64_t number, int64_t stamp_ns) {
  const absl::MutexLock lock(&mutex_);
  waiting_[number] = stamp_ns;
}

bool Answerer::Take(uint64_t number) {
  const absl::MutexLock lock(&mutex_);
  return waiting_.erase(number) > 0;
}

std::optional<std::pair<uint64_t, int64_t>> Answerer::FirstWaiting() {
  const absl::MutexLock lock(&mutex_);
  if (waiting_.empty()) return std::nullopt;
  return *waiting_.begin();
}

std::optional<FramePose> Answerer::LastPlaced() {
  const absl::MutexLock lock(&callback_mutex_);
  return last_placed_;
}

void Answerer::Pose(FramePose pose) {
  const absl::MutexLock lock(&callback_mutex_);
  DropBefore(pose.frame_number);
  if (!Take(pose.frame_number)) {
    if (pose.frame_number == last_posed_)
      smooth_T_served_ = last_smooth_ * pose.smooth_T_camera.inverse();
    return;
  }
  if (const auto reckoned = was_offline_ ? reckoner_.PoseAt(pose.stamp_ns) : std::nullopt)
    smooth_T_served_ = reckoned->smooth_T_camera * pose.smooth_T_camera.inverse();
  pose.smooth_T_camera = smooth_T_served_ * pose.smooth_T_camera;
  reckoner_.Anchor(pose);
  CallPose(pose);
}

void Answerer::Drop(const DroppedFrame& frame) {
  const absl::MutexLock lock(&callback_mutex_);
  if (Take(frame.frame_number)) {
    CallDropped(frame);
  } else if (frame.cause == DroppedFrame::Cause::kRefused) {
    CallWarning(absl::StrCat("frame ", frame.frame_number, " was refused: ", frame.reason));
  }
}

void Answerer::DropRest() {
  const absl::MutexLock lock(&callback_mutex_);
  DropBefore(UINT64_MAX);
}

void Answerer::DropBefore(uint64_t number) {
  for (auto first = FirstWaiting(); first && first->first < number; first = FirstWaiting()) {
    Take(first->first);
    CallDropped({first->first, DroppedFrame::Cause::kSkipped,
                 "the link or the server was behind, and it was not mapped"});
  }
}

void Answerer::Reckon() {
  const absl::MutexLock lock(&callback_mutex_);
  while (const auto first = FirstWaiting()) {
    std::optional<FramePose> pose = reckoner_.PoseAt(first->second);
    if (!pose) return;
    Take(pose->frame_number = first->first);
    CallPose(*pose);
  }
}

void Answerer::Warn(const std::string& warning) {
  const absl::MutexLock lock(&callback_mutex_);
  CallWarning(warning);
}

void Answerer::Calibrate(const Calibration& calibration) {
  const absl::MutexLock lock(&callback_mutex_);
  if (options_.on_calibration) options_.on_calibration(calibration);
}

void Answerer::CallPose(const FramePose& pose) {
  last_posed_ = pose.frame_number;
  last_smooth_ = pose.smooth_T_camera;
  was_offline_ = pose.offline;
  last_placed_.reset();
  if (pose.state != TrackingState::kLost)
    last_placed_ = {.map_T_camera = pose.map_T_camera,
                    .map_T_odom = pose.map_T_odom,
                    .component = pose.component};
  if (options_.on_pose) options_.on_pose(pose);
}

void Answerer::CallDropped(const DroppedFrame& frame) {
  if (options_.on_dropped) return options_.on_dropped(frame);
  CallWarning(absl::StrCat("frame ", frame.frame_number, " was dropped: ", frame.reason));
}

void Answerer::CallWarning(const std::string& warning) {
  if (options_.on_warning) return options_.on_warning(warning);
  std::fprintf(stderr, "voxhub: %s\n", warning.c_str());
}

}  // namespace voxhub::client
