#include "server/query/scene_streamer.h"

#include <algorithm>
#include <utility>
#include "absl/cleanup/cleanup.h"
#include "proto/steady_clock.h"
#include "server/map/layers/coarse_mesh.h"

namespace voxhub {

SceneStreamer::SceneStreamer(std::shared_ptr<Map> map, TrajectoryId component)
    : map_(std::move(map)), component_(component), device_(map_->MakeDevice()), mesher_(*device_) {}

absl::StatusOr<SceneUpdate> SceneStreamer::Next(const ViewRequest& request) {
  // With more to come, a coarse picture of all is better than a fine one of a few.
  constexpr size_t kMaxFineStarts = 4;
  RETURN_IF_ERROR(map_->CheckExists());
  ++turn_;
  const TrajectoryId member = component_ == TrajectoryId{} ? map_->FirstComponent() : component_;
  SceneUpdate update{.component =
                         member == TrajectoryId{} ? member : map_->CorrectionOf(member).component};
  std::vector<SubmapRef> submaps = map_->FindSubmaps({request.region, member});
  // One that the writer is at stays as the viewer has it, so that what is live need not wait.
  std::set<SubmapId> frozen;
  std::erase_if(submaps, [&](const SubmapRef& submap) {
    return known_.contains(submap.id) && submap.source->IsWithWriter() &&
           frozen.insert(submap.id).second;
  });
  DropReplaced(submaps, frozen, update);
  const bool viewer_moved = std::exchange(eye_, request.eye) != request.eye;
  Makers makers;
  const absl::Cleanup forget_fusions = [this] { fusions_.clear(); };
  for (const SubmapRef& submap : submaps) {
    ASSIGN_OR_RETURN(SceneTiles maker, SceneTiles::Open(*map_, *device_, mesher_, submap));
    RETURN_IF_ERROR(
        Refresh(submap, viewer_moved, makers.emplace(submap.id, std::move(maker)).first->second));
    update.bounds.extend(Transformed(known_.at(submap.id).summary.bounds, submap.map_T_submap));
  }
  for (const SubmapId id : frozen) {
    const Known& known = known_.at(id);
    update.bounds.extend(
        Transformed(known.summary.bounds, known.map_T_submap.value_or(known.planned_at)));
  }

  // What robots are changing goes into every update, however much else is missing.
  const std::map<SceneTileId, PlannedTile> plan = Plan(request, update);
  const auto lacks_base = [this](const auto& entry) {
    return !entry.first.cube && !held_.contains(entry.first);
  };
  const bool hurried =
      static_cast<size_t>(std::ranges::count_if(plan, lacks_base)) > kMaxFineStarts;
  std::vector<Job> live;
  std::vector<Job> rest;
  for (const auto& entry : plan) {
    const auto& [id, tile] = entry;
    if (frozen.contains(id.submap)) continue;
    const auto had = held_.find(id);
    const Held held = had == held_.end() ? Held{.detail = -1} : had->second;
    const SubmapRef& submap = *std::ranges::lower_bound(submaps, id.submap, {}, &SubmapRef::id);
    const std::optional<uint64_t> signature =
        request.fused ? SignatureOf(submap, id, tile.detail, member) : 0;
    if (held.detail == tile.detail && held.version == makers.at(id.submap).VersionOf(id.cube)) {
      // All that is missing comes before what is only not fused.
      if (signature && *signature != held.signature && !hurried)
        rest.push_back({id, tile.detail, -1 / tile.urgency, *signature});
    } else if (!submap.finished) {
      live.push_back({id, tile.detail,
                      id.cube ? tile.urgency * static_cast<double>(turn_ - held.turn) : INFINITY});
    } else if (lacks_base(entry)) {
      rest.push_back({id, hurried ? kCoarsestDetail : tile.detail,
                      1e6 + tile.urgency * (1 << (kCoarsestDetail - tile.detail))});
    } else if (!hurried) {
      // A base that gets coarser makes room for others.
      rest.push_back({id, tile.detail, !id.cube && tile.detail > held.detail ? 1e3 : tile.urgency,
                      id.cube || held.signature != 0 ? signature.value_or(0) : 0});
    }
  }
  // A change may wait for two updates, so the two lists share the time of one.
  const absl::Time deadline = SteadyNow() + absl::Milliseconds(60);
  RETURN_IF_ERROR(Send(live, request.budget_bytes, deadline, makers, update));
  RETURN_IF_ERROR(Send(rest, request.budget_bytes, deadline, makers, update));
  update.missing_base_count = std::ranges::count_if(
      rest, [this](const Job& job) { return !job.id.cube && !held_.contains(job.id); });
  // What robots change is never all sent, and is no reason to ask again at once.
  update.more = !rest.empty() || (hurried && !update.tiles.empty());

  for (const SubmapRef& submap : submaps) RETURN_IF_ERROR(Describe(submap, update));
  RETURN_IF_ERROR(AddLoops(request.loops, update));
  return update;
}

// New grids have a frame of their own, in which the old tiles would be out of place.
void SceneStreamer::DropReplaced(const std::vector<SubmapRef>& submaps,
                                 const std::set<SubmapId>& frozen, SceneUpdate& update) {
  std::erase_if(known_, [&](const auto& entry) {
    if (frozen.contains(entry.first)) return false;
    const auto now = std::ranges::lower_bound(submaps, entry.first, {}, &SubmapRef::id);
    if (now != submaps.end() && now->id == entry.first &&
        now->generation == entry.second.generation)
      return false;
    if (entry.second.map_T_submap) update.removed_submaps.push_back(entry.first);
    return true;
  });
  std::erase_if(held_, [this](const auto& entry) { return !known_.contains(entry.first.submap); });
}

absl::Status SceneStreamer::Refresh(const SubmapRef& submap, bool viewer_moved, SceneTiles& maker) {
  const auto [entry, is_new] = known_.try_emplace(submap.id, Known{submap.generation});
  Known& known = entry->second;
  if (is_new || viewer_moved) known.planned_at = submap.map_T_submap;
  const uint64_t version = maker.VersionOf(std::nullopt);
  if (std::exchange(known.version, version) == version) return absl::OkStatus();
  known.changed = true;
  ASSIGN_OR_RETURN(known.summary, maker.Summarize());
  return absl::OkStatus();
}

// Also drops the tiles that are no longer wanted.
std::map<SceneTileId, PlannedTile> SceneStreamer::Plan(const ViewRequest& request,
                                                       SceneUpdate& update) {
  std::vector<Candidate> candidates;
  candidates.reserve(known_.size());
  for (const auto& [id, known] : known_)
    candidates.push_back({id, &known.summary, known.planned_at});
  std::map<SceneTileId, int> details;
  for (const auto& [id, held] : held_) details.emplace_hint(details.end(), id, held.detail);
  std::map<SceneTileId, PlannedTile> plan =
      PlanTiles(candidates, request, details, map_->voxel_size_m());
  std::erase_if(held_, [&](const auto& entry) {
    if (plan.contains(entry.first)) return false;
    update.removed_tiles.push_back(entry.first);
    return true;
  });
  return plan;
}

std::optional<uint64_t> SceneStreamer::SignatureOf(const SubmapRef& submap, const SceneTileId& id,
                                                   int detail, TrajectoryId component) {
  constexpr absl::Duration kSettlingTime = absl::Seconds(2);
  if (!submap.finished || detail >= kCoarseMeshDetail) return 0;
  Known& known = known_.at(submap.id);
  const auto [fusion, is_new] = fusions_.try_emplace(submap.id, *map_, submap, component);
  if (is_new) {
    const uint64_t before =
        std::exchange(known.signature, fusion->second.SignatureOf(Everywhere()));
    if (before != 0 && before != known.signature) known.settled = SteadyNow() + kSettlingTime;
  }
  if (SteadyNow() < known.settled) return std::nullopt;
  return id.cube ? fusion->second.SignatureOf(BoundsOf(*id.cube, map_->voxel_size_m()))
                 : known.signature;
}

absl::StatusOr<std::shared_ptr<const std::string>> SceneStreamer::Make(const Job& job,
                                                                       SceneTiles& maker,
                                                                       absl::Time deadline) {
  const auto& [submap, cube] = job.id;
  if (job.signature == 0) return maker.Packed(cube, job.detail);
  if (cube) return maker.FusedCube(fusions_.at(submap), *cube);
  if (partial_base_.submap != submap || partial_base_.signature != job.signature)
    partial_base_ = {submap, job.signature};
  const std::map<Cube, int>& cubes = known_.at(submap).summary.cube_cells;
  for (auto next = std::next(cubes.begin(), std::ssize(partial_base_.cubes)); next != cubes.end();
       ++next) {
    ASSIGN_OR_RETURN(auto packed, maker.FusedCube(fusions_.at(submap), next->first));
    partial_base_.cubes.push_back(std::move(packed));
    if (SteadyNow() > deadline) return nullptr;
  }
  return maker.FusedBase(std::exchange(partial_base_, {}).cubes, job.detail);
}

absl::Status SceneStreamer::Send(std::vector<Job>& jobs, size_t budget_bytes, absl::Time deadline,
                                 Makers& makers, SceneUpdate& update) {
  constexpr size_t kMaxBytes = 400'000;
  size_t held_bytes = 0;
  for (const auto& [id, held] : held_) held_bytes += held.bytes;
  std::ranges::stable_sort(jobs, {}, &Job::rank);
  for (size_t bytes = 0;
       !jobs.empty() && (bytes == 0 || (bytes < kMaxBytes && SteadyNow() < deadline));
       jobs.pop_back()) {
    const auto& [id, detail, rank, signature] = jobs.back();
    SceneTiles& maker = makers.at(id.submap);
    ASSIGN_OR_RETURN(const auto packed, Make(jobs.back(), maker, deadline));
    if (!packed) break;
    const size_t old_bytes = held_.contains(id) ? held_.at(id).bytes : 0;
    // The plan rests on guesses, and the budget is a promise.
    if (packed->size() > old_bytes && held_bytes + packed->size() - old_bytes > budget_bytes)
      continue;
    held_bytes += packed->size() - old_bytes;
    bytes += packed->size();
    held_[id] = {detail, maker.VersionOf(id.cube), packed->size(), turn_, signature};
    update.tiles.push_back({id, detail, packed});
  }
  return absl::OkStatus();
}

// Once the viewer has a tile of it, and again when it moves or changes.
absl::Status SceneStreamer::Describe(const SubmapRef& submap, SceneUpdate& update) {
  Known& known = known_.at(submap.id);
  const auto tile = held_.lower_bound({submap.id});
  const bool is_of_laser = known.summary.triangle_count == 0 && !known.summary.bounds.isEmpty();
  if (!known.map_T_submap && !is_of_laser &&
      (tile == held_.end() || tile->first.submap != submap.id))
    return absl::OkStatus();
  if (!known.changed && known.map_T_submap->matrix() == submap.map_T_submap.matrix())
    return absl::OkStatus();
  known.map_T_submap = submap.map_T_submap;
  SceneUpdate::Submap& described = update.submaps.emplace_back(
      SceneUpdate::Submap{submap.id, submap.map_T_submap, known.summary.bounds});
  if (!std::exchange(known.changed, false)) return absl::OkStatus();
  // This is the last time that they are read.
  if (submap.source->IsWithWriter()) map_->writer().Flush().IgnoreError();
  ASSIGN_OR_RETURN(std::vector<PoseRecord> keyframes, map_->store().ReadKeyframePoses(submap.id));
  if (std::exchange(known.keyframe_count, keyframes.size()) != keyframes.size())
    described.keyframes = std::move(keyframes);
  return absl::OkStatus();
}

absl::Status SceneStreamer::AddLoops(bool wanted, SceneUpdate& update) {
  // Reading them takes no more than one part in so many of the store's time.
  constexpr int kRestFactor = 30;
  if (!wanted) loops_.reset();
  const absl::Time start = SteadyNow();
  if (!wanted || (loops_ && start < next_loops_)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::vector<PlacedLoop> placed, ReadLoops(*map_, update.component));
  std::vector<LoopEnds> loops(placed.size());
  std::ranges::transform(placed, loops.begin(), &PlacedLoop::ends);
  next_loops_ = start + std::max(kRestFactor * (SteadyNow() - start), absl::Milliseconds(500));
  if (loops_ != loops) update.loops = loops_ = std::move(loops);
  return absl::OkStatus();
}

}  // namespace voxhub
