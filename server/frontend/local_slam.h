#pragma once

#include <cstdint>
#include <functional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "server/frontend/front_end.h"
#include "server/map/view.h"
#include "server/sensors/frame.h"

namespace voxhub {

// See voxhub.v1.FramePose.
struct FramePose {
  uint64_t number = 0;
  int64_t stamp_ns = 0;
  Estimate estimate;
  TrajectoryId component{};
  absl::Duration mapping_time;
  absl::Duration tracking_time;  // Its first part.
  DynamicMask dynamic_mask;
  bool is_keyframe = false;      // This is known only once the frame is fused.
  std::vector<DepthScan> scans;  // It has none while the robot has no place in the map.
};

// Turns one robot's frames into poses. One thread at a time, but for the last two calls.
class LocalSlam {
 public:
  virtual ~LocalSlam() = default;

  // Takes the robot's other sensors.
  virtual FrontEnd& front_end() = 0;

  // INVALID_ARGUMENT refuses this frame alone, and changes nothing. Other errors end the stream.
  // `on_tracked` gets the pose too, as soon as it is known and before the frame is fused.
  using OnTracked = absl::FunctionRef<void(const FramePose&)>;
  virtual absl::StatusOr<FramePose> AddFrame(Frame frame, OnTracked on_tracked) = 0;
  absl::StatusOr<FramePose> AddFrame(Frame frame) {
    return AddFrame(std::move(frame), [](const FramePose& /*pose*/) {});
  }
  // Replaces the images of a keyframe. INVALID_ARGUMENT refuses them, and changes nothing.
  virtual absl::Status AddDetail(Frame /*detail*/) { return absl::OkStatus(); }
  // From the pose of the last frame.
  virtual absl::StatusOr<View> Render(const ViewOptions& options) = 0;

  // After the last frame, of a stream that is `broken` if it may yet resume.
  virtual void Close(bool /*broken*/) {}
  // Closes if need be, and returns when all is stored.
  virtual absl::Status Finish() { return absl::OkStatus(); }

  // Calls `then`, on any thread, when AddFrame or Finish would not wait for the back end.
  virtual void WhenReady(const std::function<void()>& then) { then(); }

  virtual uint64_t DurableFrame() const { return 0; }
  // An error if no more frames can become durable.
  virtual absl::Status StoreStatus() const { return absl::OkStatus(); }
};

}  // namespace voxhub
