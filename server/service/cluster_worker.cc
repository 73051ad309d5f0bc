#include "server/service/cluster_worker.h"

#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/map/reintegration.h"
#include "server/service/map_name.h"
#include "server/threads/catch_to_status.h"

namespace voxhub {
namespace {

// How often it looks for what no notice has told of.
constexpr absl::Duration kRound = absl::Seconds(2);
constexpr int kRoundsPerTidying = 30;

}  // namespace

ClusterWorker::ClusterWorker(std::shared_ptr<Cluster> cluster, MapRegistry& maps, Options options)
    : cluster_(std::move(cluster)),
      maps_(maps),
      options_(std::move(options)),
      listener_([this] { Listen(); }) {}

ClusterWorker::~ClusterWorker() {
  stopping_ = true;
  listener_.join();
}

void ClusterWorker::Listen() {
  int round = 0;
  for (absl::Time next_round = SteadyNow(); !stopping_;) {
    const auto [changed_maps, has_jobs] = cluster_->AwaitNotices(absl::Milliseconds(200));
    for (const std::string& name : changed_maps) maps_.replicas().CatchUp(name);
    const bool is_round = SteadyNow() >= next_round;
    if ((has_jobs || is_round) && jobs_.WaitingCount() == 0) jobs_.Post([this] { DoJobs(); });
    if (!is_round) continue;
    next_round = SteadyNow() + kRound;
    maps_.replicas().CatchUpAll();
    if (round++ % kRoundsPerTidying == 0 && upkeep_.WaitingCount() == 0)
      upkeep_.Post([this] { cluster_->CollectGarbage().IgnoreError(); });
  }
}

void ClusterWorker::DoJobs() {
  const auto work = [this](const std::string& map, const RebuildOrder& order) {
    absl::StatusOr<GridRecord> made = CatchToStatus([&] { return Rebuild(map, order); });
    const std::string job =
        absl::StrCat("submap ", static_cast<uint32_t>(order.submap), " of ", MapLabel(map));
    if (!made.ok())
      options_.resources.warn(
          absl::StrCat(job, " is left to its server: ", made.status().message()));
    if (made.ok() && options_.log) options_.log(job + " was rebuilt for its server");
    return made;
  };
  while (!stopping_ && !options_.is_busy() && cluster_->DoJob(work).value_or(false)) {
  }
}

absl::StatusOr<GridRecord> ClusterWorker::Rebuild(const std::string& map,
                                                  const RebuildOrder& order) {
  ASSIGN_OR_RETURN(const std::unique_ptr<MapStore> store, cluster_->Follow(map));
  const Resources resources = Labelled(options_.resources, MapLabel(map));
  KeyframeLoader loader(resources.MakeDevice(), store->voxel_size_m());
  ASSIGN_OR_RETURN(const Submap submap, RebuildSubmap(*store, order, resources, loader));
  return EncodeSubmap(loader.device(), order.submap, submap, store->voxel_size_m());
}

}  // namespace voxhub
