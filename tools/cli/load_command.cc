#include <deque>
#include <random>

#include "absl/strings/str_format.h"
#include "server/options.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/cli/link.h"
#include "tools/cli/load_report.h"
#include "tools/cli/stop_signal.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

class LoadTest {
 public:
  LoadTest(const LoadArguments& arguments, std::vector<Clip> clips, client::Connection connection,
           Warn warn)
      : arguments_(arguments),
        clips_(std::move(clips)),
        connection_(std::move(connection)),
        warn_(std::move(warn)) {}

  // Doubles the robots until the server fails them, and then halves the gap.
  absl::Status Ramp() {
    int carried = 0;
    int too_many = arguments_.robot_count + 1;
    for (int count = 1; count > carried && !StopRequested();) {
      ASSIGN_OR_RETURN(const bool carries, Try(count));
      (carries ? carried : too_many) = count;
      count = too_many > arguments_.robot_count ? std::min(2 * count, too_many - 1)
                                                : (carried + too_many) / 2;
    }
    if (StopRequested()) return absl::OkStatus();
    report_["robots_carried"] = carried;
    absl::PrintF("Robots carried with none skipped and a p99 of %g ms or less: %d%s\n",
                 arguments_.max_latency_ms, carried,
                 carried == arguments_.robot_count ? ", which is all that --robots allows" : "");
    return absl::OkStatus();
  }

  // Returns whether the server carried them.
  absl::StatusOr<bool> Try(int robot_count) {
    TrialOptions options = OptionsFor(robot_count);
    ASSIGN_OR_RETURN(options.shape, ShapeOf(arguments_.shape));
    const absl::StatusOr<Trial> trial = RunTrial(clips_, options);
    for (const std::string& map :
         arguments_.map.empty() ? options.maps : std::vector<std::string>()) {
      if (const absl::Status status = connection_.DeleteMap(map);
          !status.ok() && !absl::IsNotFound(status) && trial.ok())
        warn_(absl::StrCat("map '", map, "' stays behind: ", status.message()));
    }
    RETURN_IF_ERROR(trial.status());
    const Json& summary = report_["trials"].emplace_back(Summarize(*trial, warn_));
    absl::PrintF("%s%s", report_["trials"].size() == 1 ? LoadTableHead() : "",
                 LoadTableRow(summary));
    std::fflush(stdout);
    plot_ = PlotTrial(*trial);
    return summary["skipped_frames"] == 0 &&
           summary["latency"]["p99_ms"] <= arguments_.max_latency_ms;
  }

  absl::Status Write(const std::filesystem::path& folder) const {
    RETURN_IF_ERROR(WriteFile(folder / "load.json", ToText(report_)));
    return WriteFile(folder / "load.svg", plot_);
  }

 private:
  TrialOptions OptionsFor(int robot_count) const {
    const LoadArguments& a = arguments_;
    TrialOptions options{.connect =
                             [link = a.server](const std::string& address) {
                               LinkArguments by_way = link;
                               by_way.address = address;
                               return Connect(by_way);
                             },
                         .server = connection_.address(),
                         .shares_link = a.shared,
                         .lossless = a.lossless,
                         .robot_count = robot_count,
                         .viewer_count = a.viewer_count,
                         .planner_count = a.planner_count,
                         .duration_s = a.duration_s,
                         .voxel_size_m = a.voxel_size_m,
                         .warn = warn_,
                         .stopped = StopRequested};
    const std::string name =
        a.map.empty() ? absl::StrCat("load-", absl::Hex(std::random_device()())) : a.map;
    const int count = std::min(a.map_count.value_or(a.map.empty() ? robot_count : 1), robot_count);
    for (int i = 1; i <= count; ++i)
      options.maps.push_back(count == 1 ? name : absl::StrCat(name, "-", i));
    return options;
  }

  const LoadArguments& arguments_;
  const std::vector<Clip> clips_;
  const client::Connection connection_;
  const Warn warn_;
  Json report_;
  std::string plot_;
};

}  // namespace

absl::Status RunLoad(const LoadArguments& arguments) {
  Console console;
  ASSIGN_OR_RETURN(client::Connection connection, Connect(arguments.server));
  std::deque<Recording> recordings;
  std::vector<Clip> clips;
  std::optional<double> voxel_size_m;
  if (!arguments.lossless)
    voxel_size_m = arguments.voxel_size_m.value_or(MapOptions().voxel_size_m);
  console.StartProgress("Encoding the frames");
  for (const std::string& folder : arguments.recordings) {
    ASSIGN_OR_RETURN(recordings.emplace_back(),
                     Recording::Open(folder, arguments.intrinsics, console.warn()));
    ASSIGN_OR_RETURN(clips.emplace_back(),
                     Clip::Of(recordings.back(), voxel_size_m, console.warn()));
  }
  console.EndProgress();
  if (!arguments.out.empty()) RETURN_IF_ERROR(MakeFolder(arguments.out));

  CatchStopSignals();
  LoadTest test(arguments, std::move(clips), std::move(connection), console.warn());
  RETURN_IF_ERROR(arguments.ramp ? test.Ramp() : test.Try(arguments.robot_count).status());
  return arguments.out.empty() ? absl::OkStatus() : test.Write(arguments.out);
}

}  // namespace voxhub
