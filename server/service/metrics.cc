#include "server/service/metrics.h"

#include <prometheus/counter.h>
#include <prometheus/gauge.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>

#include <array>
#include <atomic>
#include <utility>

#include "absl/strings/str_cat.h"
#include "server/service/process.h"

namespace voxhub {
namespace {

using prometheus::Family;
using prometheus::Labels;

// In the order of their enums.
constexpr std::array kStages = {"queue", "decode", "track", "fuse", "view", "loop"};
constexpr std::array kResults = {"tracking", "odometry_only", "lost", "skipped", "refused"};

class RobotSeries final : public Metrics::Robot {
 public:
  RobotSeries(Family<prometheus::Counter>& frames, Family<prometheus::Gauge>& queues, Labels labels)
      : frames_(frames), queues_(queues), waiting_(queues.Add(labels)) {
    for (const char* result : kResults) {
      labels["result"] = result;
      counts_.push_back(&frames.Add(labels));
    }
  }
  ~RobotSeries() override {
    for (prometheus::Counter* count : counts_) frames_.Remove(count);
    queues_.Remove(&waiting_);
  }

  void Count(Metrics::Result result) override {
    counts_.at(static_cast<size_t>(result))->Increment();
  }
  void SetWaiting(size_t frame_count) override { waiting_.Set(static_cast<double>(frame_count)); }

 private:
  Family<prometheus::Counter>& frames_;
  Family<prometheus::Gauge>& queues_;
  prometheus::Gauge& waiting_;
  std::vector<prometheus::Counter*> counts_;
};

}  // namespace

struct Metrics::Parts {
  prometheus::Registry registry;
  Family<prometheus::Counter>& frames = prometheus::BuildCounter()
                                            .Name("voxhub_robot_frames_total")
                                            .Help("Frames of each stream, by what became of them")
                                            .Register(registry);
  Family<prometheus::Gauge>& queues = prometheus::BuildGauge()
                                          .Name("voxhub_robot_waiting_frames")
                                          .Help("Frames of each stream that wait for their turn")
                                          .Register(registry);
  std::vector<prometheus::Histogram*> stages;
  std::atomic<uint64_t> stream_count = 0;
};

Metrics::Metrics() : parts_(std::make_unique<Parts>()) {
  auto& times = prometheus::BuildHistogram()
                    .Name("voxhub_stage_seconds")
                    .Help("Time of a frame in each stage")
                    .Register(parts_->registry);
  const prometheus::Histogram::BucketBoundaries bounds_s = {0.001, 0.002, 0.005, 0.01, 0.02, 0.05,
                                                            0.1,   0.2,   0.5,   1,    5};
  for (const char* stage : kStages)
    parts_->stages.push_back(&times.Add({{"stage", stage}}, bounds_s));
}

Metrics::~Metrics() = default;

void Metrics::Observe(Stage stage, absl::Duration time) {
  parts_->stages.at(static_cast<size_t>(stage))->Observe(absl::ToDoubleSeconds(time));
}

std::unique_ptr<Metrics::Robot> Metrics::AddRobot(const std::string& map, const std::string& name) {
  // Robots may share a name.
  const Labels labels = {
      {"map", map}, {"robot", name}, {"stream", absl::StrCat(++parts_->stream_count)}};
  return std::make_unique<RobotSeries>(parts_->frames, parts_->queues, labels);
}

std::string Metrics::Text(std::vector<Gauge> gauges) const {
  const ProcessUse use = ProcessUse::Measure();
  gauges.push_back({"process_resident_memory_bytes", "Resident memory", {}, use.resident_bytes});
  gauges.push_back({"process_threads", "Threads", {}, use.thread_count});
  gauges.push_back({"process_open_fds", "Open descriptors", {}, use.descriptor_count});
  prometheus::Registry now;
  for (const auto& [name, help, labels, value] : gauges)
    prometheus::BuildGauge().Name(name).Help(help).Register(now).Add(labels).Set(
        static_cast<double>(value));
  prometheus::BuildCounter()
      .Name("process_cpu_seconds_total")
      .Help("Processor time")
      .Register(now)
      .Add({})
      .Increment(use.processor_s);
  const prometheus::TextSerializer serializer;
  return serializer.Serialize(parts_->registry.Collect()) + serializer.Serialize(now.Collect());
}

}  // namespace voxhub
