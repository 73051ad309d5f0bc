// What a server tells Prometheus. docs/operations.md lists it.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/time/time.h"

namespace voxhub {

// Any thread may call it.
class Metrics {
 public:
  enum class Stage { kQueue, kDecode, kTrack, kFuse, kView, kLoop };
  // The first three are in the order of TrackingState.
  enum class Result { kTracking, kOdometryOnly, kLost, kSkipped, kRefused };

  // Its series are there for as long as it lives, which is no longer than the Metrics.
  class Robot {
   public:
    virtual ~Robot() = default;
    virtual void Count(Result result) = 0;
    virtual void SetWaiting(size_t frame_count) = 0;
  };

  // One that is read when it is asked for.
  struct Gauge {
    const char* name;
    const char* help;
    std::map<std::string, std::string> labels;
    size_t value = 0;
  };

  Metrics();
  ~Metrics();

  void Observe(Stage stage, absl::Duration time);
  std::unique_ptr<Robot> AddRobot(const std::string& map, const std::string& name);

  // In the text format of Prometheus, with these gauges and those of the process.
  std::string Text(std::vector<Gauge> gauges) const;

 private:
  struct Parts;
  const std::unique_ptr<Parts> parts_;
};

}  // namespace voxhub
