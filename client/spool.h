#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "voxhub/v1/robot_service.pb.h"
#include "voxhub/v1/spool.pb.h"

namespace voxhub::client {

// This is a live robot's folder on disk, which docs/client.md describes. Each outage leaves one
// segment in it. Any thread may call it.
class Spool {
 public:
  // It fails if another robot has the folder. If that was last used for the same map and sensors,
  // `open` gets the id of that stream.
  static absl::StatusOr<std::unique_ptr<Spool>> Open(const std::filesystem::path& folder,
                                                     uint64_t max_bytes, v1::OpenStream& open);
  ~Spool();

  // This is what the last run left. It has no poses if that was in another map.
  const v1::SpoolState& restored() const { return restored_; }
  absl::Status Save(const v1::SpoolState& state);

  // Adds all samples and some of the frames to the open segment, or to a new one.
  absl::Status Append(std::span<const v1::RobotMessage> messages);
  void CloseSegment();

  struct Segment {
    std::filesystem::path folder;
    std::vector<std::filesystem::path> files;  // They are in order, and may vanish.
  };
  // Returns the oldest that is closed.
  std::optional<Segment> OldestSegment() const;
  void Remove(const Segment& segment);
  uint64_t bytes() const;

  // Returns nothing if the file cannot be read.
  static std::optional<std::string> Read(const std::filesystem::path& file);

 private:
  Spool(std::filesystem::path folder, uint64_t max_bytes, int lock);
  absl::Status AppendFrame(const v1::RobotMessage& message) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Add(const std::filesystem::path& file, const google::protobuf::Message& message)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  using Files = std::map<std::filesystem::path, uint64_t>;
  Files::iterator Erase(Files::iterator file) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void MakeRoom() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::filesystem::path folder_;
  const uint64_t max_bytes_;
  const int lock_;
  v1::OpenStream open_;
  v1::SpoolState restored_;

  mutable absl::Mutex mutex_;
  Files files_ ABSL_GUARDED_BY(mutex_);  // These are the frames and samples, with their sizes.
  uint64_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  std::filesystem::path segment_ ABSL_GUARDED_BY(mutex_);  // It is empty if none is open.
  v1::RobotMessage samples_ ABSL_GUARDED_BY(mutex_);       // They wait for the next frame.
  int64_t last_stamp_ns_ ABSL_GUARDED_BY(mutex_) = 0;
  int thinnings_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace voxhub::client
