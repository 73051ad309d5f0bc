#pragma once

#include <cstdint>
#include <variant>
#include <vector>

#include "tools/replay/loaded_frame.h"

namespace voxhub {

// A recording that is encoded beforehand, and can be played forth and back without end.
class Clip {
 public:
  // With a voxel size, the frames are reduced as a live robot's are for such a map.
  static absl::StatusOr<Clip> Of(const Recording& recording, std::optional<double> voxel_size_m,
                                 const Warn& warn);

  struct Cue {
    int64_t time_ns = 0;  // From the start of the play. It is also the stamp.
    std::variant<client::Frame, client::OdometrySample, client::ImuSample, client::JointSample>
        what;
    // Of a frame.
    int64_t recorded_ns = 0;
  };
  // In order. Odd laps run backwards. The frames refer to this object.
  std::vector<Cue> Lap(int lap) const;

  const Recording& recording() const { return *recording_; }
  int64_t length_ns() const { return stamps_ns_.back() - stamps_ns_.front(); }

 private:
  const Recording* recording_ = nullptr;
  std::vector<LoadedFrame> frames_;
  std::vector<int64_t> stamps_ns_;
};

}  // namespace voxhub
