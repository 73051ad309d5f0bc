#include "tools/load/trial.h"

#include <atomic>
#include <chrono>
#include <cmath>
#include <future>
#include <map>
#include <random>
#include <thread>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "server/geometry/se3.h"
#include "voxhub/scene_watch.h"

namespace voxhub {
namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// What the players of one trial share.
struct Stage {
  double Now() const { return Seconds(Clock::now() - start).count(); }
  void SleepUntil(double time_s) const { std::this_thread::sleep_until(start + Seconds(time_s)); }

  const TrialOptions& options;
  Clock::time_point start;
  std::atomic<bool> over = false;
  absl::Mutex mutex;
  std::map<std::string, Eigen::Vector3d> places ABSL_GUARDED_BY(mutex);  // Of a robot in each map.
};

struct Uplink {
  // It makes a link of its own unless it is given one.
  static absl::StatusOr<Uplink> Open(const TrialOptions& options,
                                     std::shared_ptr<ShapedLink> link = nullptr) {
    if (!link && !options.shape.is_plain()) {
      ASSIGN_OR_RETURN(link, ShapedLink::To(options.server, options.shape));
    }
    ASSIGN_OR_RETURN(client::Connection connection,
                     options.connect(link ? link->address() : options.server));
    return Uplink{std::move(link), std::move(connection)};
  }

  std::shared_ptr<ShapedLink> link;
  client::Connection connection;
};

class Player {
 public:
  // Its frames are due `phase_s` after the clip's times.
  Player(Stage& stage, const Clip& clip, std::string map, double phase_s)
      : stage_(stage),
        clip_(clip),
        map_(std::move(map)),
        phase_s_(phase_s),
        result_{&clip.recording()} {}

  const std::shared_ptr<ShapedLink>& link() const { return line_->link; }

  absl::Status Open(const std::string& name, std::shared_ptr<ShapedLink> shared) {
    ASSIGN_OR_RETURN(line_, Uplink::Open(stage_.options, std::move(shared)));
    ASSIGN_OR_RETURN(robot_, client::Robot::Start(
                                 line_->connection,
                                 {.map = map_,
                                  .name = name,
                                  .sensors = clip_.recording().sensors,
                                  .voxel_size_m = stage_.options.voxel_size_m,
                                  .patience = {},
                                  .on_pose = [this](const client::FramePose& pose) { Note(pose); },
                                  .on_dropped =
                                      [this](const client::DroppedFrame& frame) {
                                        if (frame.cause == client::DroppedFrame::Cause::kRefused)
                                          stage_.options.warn(frame.reason);
                                      },
                                  .on_warning = stage_.options.warn,
                                  .lossless = stage_.options.lossless}));
    return absl::OkStatus();
  }

  // Returns when the last frame was due.
  absl::StatusOr<double> Play() {
    const double end_s = stage_.options.duration_s.value_or(ToSeconds(clip_.length_ns()));
    for (int lap = 0;; ++lap) {
      for (const Clip::Cue& cue : clip_.Lap(lap)) {
        const double time_s = ToSeconds(cue.time_ns);
        if (time_s > end_s || stage_.options.stopped()) return std::min(time_s, end_s);
        stage_.SleepUntil(time_s + phase_s_);
        RETURN_IF_ERROR(Send(cue));
      }
    }
  }

  absl::StatusOr<Trial::Robot> Finish() {
    RETURN_IF_ERROR(robot_->Finish());
    result_.bytes = robot_->link_status().sent_bytes;
    return std::move(result_);
  }

 private:
  absl::Status Send(const Clip::Cue& cue) {
    if (const auto* sample = std::get_if<client::OdometrySample>(&cue.what))
      return robot_->SendOdometry(*sample);
    if (const auto* sample = std::get_if<client::ImuSample>(&cue.what))
      return robot_->SendImu(*sample);
    if (const auto* sample = std::get_if<client::JointSample>(&cue.what))
      return robot_->SendJoints(*sample);
    {
      const absl::MutexLock lock(&stage_.mutex);
      recorded_ns_.push_back(cue.recorded_ns);
      ++result_.frame_count;
    }
    return robot_->SendFrame(std::get<client::Frame>(cue.what)).status();
  }

  void Note(const client::FramePose& pose) {
    if (pose.offline) return;  // It is not the server's.
    const double due_s = ToSeconds(pose.stamp_ns) + phase_s_;
    const absl::MutexLock lock(&stage_.mutex);
    const int64_t recorded_ns = recorded_ns_.at(pose.frame_number - 1);
    result_.answers.push_back({due_s, stage_.Now() - due_s});
    result_.hurried_count += pose.hurried ? 1 : 0;
    // Poses of two components cannot be compared.
    if (std::exchange(component_, pose.component) != pose.component) result_.poses.clear();
    result_.poses.push_back({clip_.recording().FileStamp(recorded_ns), pose.map_T_camera});
    stage_.places[map_] = pose.map_T_camera.translation();
  }

  Stage& stage_;
  const Clip& clip_;
  const std::string map_;
  const double phase_s_;
  std::vector<int64_t> recorded_ns_;  // Each frame that was sent has one.
  Trial::Robot result_;
  uint32_t component_ = 0;
  std::optional<Uplink> line_;
  std::unique_ptr<client::Robot> robot_;
};

// A viewer follows a robot ten times a second. A planner asks for a thousand points around one,
// five times a second.
absl::StatusOr<std::vector<Trial::Answer>> Read(Stage& stage, const std::string& map,
                                                bool is_viewer) {
  constexpr size_t kPoints = 1000;
  constexpr double kReachM = 2;
  ASSIGN_OR_RETURN(const Uplink line, Uplink::Open(stage.options));
  const auto watch = is_viewer ? client::SceneWatch::Start(line.connection, map) : nullptr;
  std::mt19937 random(1);
  const auto offset = [&random] {
    return std::uniform_real_distribution(-kReachM, kReachM)(random);
  };
  std::vector<Trial::Answer> answers;
  while (!stage.over) {
    stage.mutex.Lock();
    const Eigen::Vector3d place = stage.places.try_emplace(map, 0, 0, 0).first->second;
    stage.mutex.Unlock();
    std::vector<Eigen::Vector3d> points(is_viewer ? 0 : kPoints, place);
    for (Eigen::Vector3d& point : points) point += Eigen::Vector3d{offset(), offset(), offset()};
    const double due_s = stage.Now();
    RETURN_IF_ERROR(
        is_viewer ? watch->Next({.eye = place}).status()
                  : line.connection.QueryPoints(map, points, {.max_distance_m = kReachM}).status());
    answers.push_back({due_s, stage.Now() - due_s});
    stage.SleepUntil(due_s + (is_viewer ? 0.1 : 0.2));
  }
  return answers;
}

absl::StatusOr<std::vector<Trial::Use>> WatchServer(const Stage& stage) {
  ASSIGN_OR_RETURN(const client::Connection connection,
                   stage.options.connect(stage.options.server));
  std::vector<Trial::Use> uses;
  for (bool last = false; !last;) {
    if (!uses.empty()) stage.SleepUntil(uses.back().time_s + 0.25);
    last = stage.over;
    ASSIGN_OR_RETURN(const client::ServerDescription server, connection.DescribeServer());
    uses.push_back({stage.Now(), server});
  }
  return uses;
}

}  // namespace

absl::StatusOr<Trial> RunTrial(const std::vector<Clip>& clips, const TrialOptions& options) {
  constexpr double kStaggerS = 1;
  Stage stage{options};
  const auto map_of = [&options](int i) { return options.maps[i % options.maps.size()]; };
  std::vector<std::unique_ptr<Player>> players;
  for (int i = 0; i < options.robot_count; ++i) {
    const Clip& clip = clips[i % clips.size()];
    // Real cameras are not in step, nor do real robots all take a keyframe at once.
    const double period_s =
        ToSeconds(clip.length_ns()) / static_cast<double>(clip.recording().frames.size());
    const double share = static_cast<double>(i) / options.robot_count;
    const double phase_s = period_s * (std::floor(share * kStaggerS / period_s) + share);
    players.push_back(std::make_unique<Player>(stage, clip, map_of(i), phase_s));
    RETURN_IF_ERROR(players.back()->Open(absl::StrCat("load ", i + 1), options.shares_link && i > 0
                                                                           ? players.front()->link()
                                                                           : nullptr));
  }

  stage.start = Clock::now();
  auto uses = std::async(std::launch::async, [&stage] { return WatchServer(stage); });
  std::vector<std::future<absl::StatusOr<std::vector<Trial::Answer>>>> readers(
      options.viewer_count + options.planner_count);
  for (int i = 0; i < std::ssize(readers); ++i)
    readers[i] =
        std::async(std::launch::async, Read, std::ref(stage), map_of(i), i < options.viewer_count);
  std::vector<std::future<absl::StatusOr<double>>> plays(players.size());
  for (size_t i = 0; i < plays.size(); ++i)
    plays[i] = std::async(std::launch::async, &Player::Play, players[i].get());
  for (const auto& play : plays) play.wait();
  stage.over = true;

  Trial trial;
  for (auto& play : plays) {
    ASSIGN_OR_RETURN(const double duration_s, play.get());
    trial.duration_s = std::max(trial.duration_s, duration_s);
  }
  for (int i = 0; i < std::ssize(readers); ++i) {
    ASSIGN_OR_RETURN(const std::vector<Trial::Answer> answers, readers[i].get());
    std::ranges::copy(
        answers, std::back_inserter(i < options.viewer_count ? trial.viewers : trial.planners));
  }
  ASSIGN_OR_RETURN(trial.uses, uses.get());
  for (const auto& player : players) {
    ASSIGN_OR_RETURN(trial.robots.emplace_back(), player->Finish());
  }
  return trial;
}

}  // namespace voxhub
