#include "tools/cli/load_report.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_format.h"
#include "tools/evaluation/plot.h"
#include "tools/recording/poses_source.h"

namespace voxhub {
namespace {

Json LatencyOf(std::vector<Trial::Answer> answers) {
  std::ranges::sort(answers, {}, &Trial::Answer::latency_s);
  const auto ms_at = [&answers](double share) {
    const auto rank = static_cast<size_t>(std::ceil(share * static_cast<double>(answers.size())));
    return answers.empty() ? Json() : Json(1000 * answers[rank - 1].latency_s);
  };
  return {{"answers", answers.size()},
          {"p50_ms", ms_at(0.5)},
          {"p99_ms", ms_at(0.99)},
          {"max_ms", ms_at(1)}};
}

// Ground truth is read here, when the trial is over.
Json ErrorOf(const Trial::Robot& robot, const Warn& warn) {
  const std::optional<std::filesystem::path> source = FindGroundTruth(robot.recording->folder);
  if (!source) return {};
  Trajectory poses = robot.poses;
  std::ranges::stable_sort(poses, {}, &StampedPose::stamp_ns);
  const auto aligned = AlignTrajectories(poses, ReadPoses(*source, warn).value_or(Trajectory()));
  return aligned.ok() ? Json(MeasureError(*aligned).ate_rmse_m) : Json();
}

}  // namespace

Json Summarize(const Trial& trial, const Warn& warn) {
  Json robots = Json::array();
  std::vector<Trial::Answer> answers;
  size_t frames = 0;
  size_t hurried = 0;
  size_t bytes = 0;
  Json worst_error;
  for (const Trial::Robot& robot : trial.robots) {
    const Json error = ErrorOf(robot, warn);
    robots.push_back(
        {{"recording", robot.recording->name},
         {"frames", robot.frame_count},
         {"skipped_frames", robot.frame_count - robot.answers.size()},
         {"latency", LatencyOf(robot.answers)},
         {"mbit_per_second", 8e-6 * static_cast<double>(robot.bytes) / trial.duration_s},
         {"ate_rmse_m", error}});
    answers.insert(answers.end(), robot.answers.begin(), robot.answers.end());
    frames += robot.frame_count;
    hurried += robot.hurried_count;
    bytes += robot.bytes;
    worst_error = std::max(worst_error, error);
  }
  const auto memory = [](const Trial::Use& use) { return use.server.resident_bytes; };
  const Trial::Use& first = trial.uses.front();
  const Trial::Use& last = trial.uses.back();
  return {{"robot_count", trial.robots.size()},
          {"seconds", trial.duration_s},
          {"frames", frames},
          {"skipped_frames", frames - answers.size()},
          {"hurried_frames", hurried},
          {"poses_per_second", static_cast<double>(answers.size()) / trial.duration_s},
          {"latency", LatencyOf(answers)},
          {"image_mbit_per_second", 8e-6 * static_cast<double>(bytes) / trial.duration_s},
          {"worst_ate_rmse_m", worst_error},
          {"server",
           {{"peak_memory_mb",
             1e-6 * static_cast<double>(memory(std::ranges::max(trial.uses, {}, memory)))},
            {"cores",
             (last.server.processor_s - first.server.processor_s) / (last.time_s - first.time_s)},
            {"threads", last.server.thread_count},
            {"descriptors", last.server.descriptor_count}}},
          {"viewers", LatencyOf(trial.viewers)},
          {"planners", LatencyOf(trial.planners)},
          {"robots", robots}};
}

std::string LoadTableHead() {
  return "Robots  Poses/s  Skipped  Hurried   p50 ms   p99 ms   Max ms   Mbit/s    Cores"
         "  Peak MB   ATE cm\n";
}

std::string LoadTableRow(const Json& summary) {
  const auto cell = [&summary](const char* path, int decimals, double scale = 1) {
    const Json& value = summary.at(Json::json_pointer(path));
    return value.is_null() ? "        -"
                           : absl::StrFormat("%9.*f", decimals, scale * value.get<double>());
  };
  return absl::StrCat(
      cell("/robot_count", 0).substr(3), cell("/poses_per_second", 1), cell("/skipped_frames", 0),
      cell("/hurried_frames", 0), cell("/latency/p50_ms", 1), cell("/latency/p99_ms", 1),
      cell("/latency/max_ms", 1), cell("/image_mbit_per_second", 1), cell("/server/cores", 2),
      cell("/server/peak_memory_mb", 0), cell("/worst_ate_rmse_m", 2, 100), "\n");
}

std::string PlotTrial(const Trial& trial) {
  constexpr std::array kColors = {"#0b63c4", "#d9480f", "#2b8a3e", "#862e9c", "#e0a800", "#495057"};
  const Eigen::AlignedBox2d unit(Eigen::Vector2d::Zero(), Eigen::Vector2d::Ones());
  Panel latency{unit, "time (s)", "pose latency of each robot (ms)"};
  for (const Trial::Robot& robot : trial.robots) {
    Line& line =
        latency.lines.emplace_back(Line{kColors.at(latency.lines.size() % kColors.size())});
    for (const auto& [due_s, latency_s] : robot.answers)
      latency.range.extend(line.points.emplace_back(due_s, 1000 * latency_s));
  }
  Panel memory{unit, "time (s)", "server's memory (MB)", {{kColors[0]}}};
  for (const auto& [time_s, server] : trial.uses)
    memory.range.extend(memory.lines[0].points.emplace_back(
        time_s, 1e-6 * static_cast<double>(server.resident_bytes)));
  for (Panel* panel : {&latency, &memory}) panel->range.max().y() *= 1.05;
  return Plot(latency, memory,
              absl::StrFormat("<text x='495' y='28'>Robots: %d</text>", trial.robots.size()));
}

}  // namespace voxhub
