// One run of robots and readers against a server.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "tools/load/clip.h"
#include "tools/load/shaped_link.h"

namespace voxhub {

struct TrialOptions {
  // Gives each robot and reader its own connection, by this address.
  std::function<absl::StatusOr<client::Connection>(const std::string&)> connect;
  std::string server;
  LinkShape shape;
  bool shares_link = false;  // All robots have one link, as at one access point.
  bool lossless = false;
  // Robots and readers take these in turn, and robots the clips too.
  std::vector<std::string> maps;
  int robot_count = 1;
  int viewer_count = 0;
  int planner_count = 0;
  std::optional<double> duration_s;  // By default each plays its clip once.
  std::optional<double> voxel_size_m;
  Warn warn;
  std::function<bool()> stopped;
};

// Times are from the start of the trial.
struct Trial {
  struct Answer {
    double due_s = 0;
    double latency_s = 0;
  };
  struct Robot {
    const Recording* recording = nullptr;
    size_t frame_count = 0;  // That were due.
    size_t hurried_count = 0;
    size_t bytes = 0;  // It has sent so many in all.
    std::vector<Answer> answers;
    Trajectory poses;  // At the recording's stamps, as its files have them.
  };
  struct Use {
    double time_s = 0;
    client::ServerDescription server;
  };

  double duration_s = 0;  // Until the last frame was due.
  std::vector<Robot> robots;
  std::vector<Answer> viewers;
  std::vector<Answer> planners;
  std::vector<Use> uses;
};

// Frames that are skipped are a result. It fails if a robot or a reader is refused, or loses the
// server.
absl::StatusOr<Trial> RunTrial(const std::vector<Clip>& clips, const TrialOptions& options);

}  // namespace voxhub
