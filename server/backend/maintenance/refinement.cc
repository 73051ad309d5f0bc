#include "server/backend/maintenance/refinement.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "server/backend/loop_closure/loop_search.h"
#include "server/backend/maintenance/bundle_adjustment.h"
#include "server/backend/maintenance/frame_refinement.h"
#include "server/backend/maintenance/rebuilding.h"
#include "server/backend/maintenance/refinement_record.h"
#include "server/backend/maintenance/repainting.h"

namespace voxhub {
namespace {

class Refiner {
 public:
  Refiner(SharedGraph& graph, Maintainer& maintainer, const BackendOptions& options,
          const std::function<bool()>& cancelled)
      : graph_(graph),
        map_(graph.map()),
        maintainer_(maintainer),
        options_(options),
        cancelled_(cancelled),
        closer_(graph),
        cache_(map_),
        record_(RefinementRecord::Read(map_, options)) {}

  absl::StatusOr<Refinement> Run() {
    RETURN_IF_ERROR(AddMissingFeatures());
    NoteDue();
    if (!graph_.Read(AllPosesAreGiven)) {
      RETURN_IF_ERROR(RunRounds());
      for (const TrajectoryId trajectory : due_)
        RETURN_IF_ERROR(maintainer_.PlaceOutages(trajectory));
      RETURN_IF_ERROR(StorePoses(/*solve_frames=*/true));
    }
    RETURN_IF_ERROR(CheckCancelled());
    RETURN_IF_ERROR(Merge());
    RETURN_IF_ERROR(
        Repaint(graph_, maintainer_, closer_.loader().device(), DueSubmaps(), cancelled_));
    RETURN_IF_ERROR(CheckCancelled());
    if (is_covered_) map_.writer().Add({.refinement_record = record_.Encode()});
    return refinement_;
  }

 private:
  static bool AllPosesAreGiven(const GraphView& view) {
    return std::ranges::all_of(view.database.All(), [&view](const KeyframeEntry& entry) {
      return view.IsGiven(entry.pose.frame) ||
             view.map.site()->updates.contains(entry.pose.frame.trajectory);
    });
  }

  absl::Status CheckCancelled() const {
    return cancelled_() ? absl::CancelledError("the refinement was stopped") : absl::OkStatus();
  }

  // A busy server or a crash leaves keyframes without features.
  absl::Status AddMissingFeatures() {
    for (const auto& [pose, has_features] : graph_.database().All()) {
      if (has_features) continue;
      RETURN_IF_ERROR(CheckCancelled());
      RETURN_IF_ERROR(map_.writer().Flush());
      ASSIGN_OR_RETURN(const KeyframeRecord keyframe, map_.store().ReadKeyframe(pose.frame));
      RETURN_IF_ERROR(closer_.Describe(pose, keyframe).status());
    }
    return absl::OkStatus();
  }

  void NoteDue() {
    due_.merge(graph_.Read([this](const GraphView& view) { return record_.Due(view); }));
  }

  std::set<TrajectoryId> DueForBundle() const {
    std::set<TrajectoryId> due = due_;
    std::erase_if(due, [this](TrajectoryId id) { return HasScanners(map_, id); });
    return due;
  }

  std::set<SubmapId> SubmapsOf(const std::set<TrajectoryId>& trajectories) const {
    std::set<SubmapId> submaps;
    for (const auto& [pose, has_features] : graph_.database().All()) {
      if (trajectories.contains(pose.frame.trajectory)) submaps.insert(pose.submap);
    }
    return submaps;
  }
  std::set<SubmapId> DueSubmaps() const { return SubmapsOf(due_); }

  absl::Status RunRounds() {
    // The first round searches from all submaps that are due, and each later one from those that
    // changed.
    std::set<SubmapId> changed = DueSubmaps();
    bool has_news = true;
    while (refinement_.round_count < options_.refinement_rounds) {
      if (options_.loop_closure) {
        RETURN_IF_ERROR(map_.writer().Flush());
        ASSIGN_OR_RETURN(const bool has_moved,
                         SearchFromSubmaps(graph_, closer_, changed, options_, cancelled_));
        has_news |= has_moved;
      }
      // Loops that agree with the bundle's poses give nothing new to go by.
      if (!std::exchange(has_news, false)) break;
      ASSIGN_OR_RETURN(changed, AdjustAndRebuild());
      // Shapes match only once the cameras are calibrated and the submaps are straight.
      if (++refinement_.round_count > 1 || !options_.loop_closure) continue;
      RETURN_IF_ERROR(map_.writer().Flush());
      ASSIGN_OR_RETURN(has_news,
                       SearchForTrajectories(graph_, closer_, due_, options_, cancelled_));
      if (has_news) changed = DueSubmaps();
    }
    return CheckCancelled();
  }

  // Returns the submaps that it has rebuilt.
  absl::StatusOr<std::set<SubmapId>> AdjustAndRebuild() {
    // A rebuilt submap has only its keyframes to average, so a slight deformation is the lesser
    // evil.
    constexpr double kMaxDeformationVoxels = 0.5;
    const auto before = graph_.Read([](const GraphView& view) { return view.graph.poses(); });
    NoteDue();
    RETURN_IF_ERROR(AdjustKeyframes());
    graph_.Solve();
    graph_.Read([&](const GraphView& view) { NoteMoves(before, view.graph); });
    ASSIGN_OR_RETURN(
        std::set<SubmapId> rebuilt,
        maintainer_.RebuildDeformed(kMaxDeformationVoxels, closer_.loader(), cancelled_));
    refinement_.rebuilt_submap_count += static_cast<int>(rebuilt.size());
    return rebuilt;
  }

  void NoteMoves(const std::map<NodeId, Eigen::Isometry3d>& before, const graph::MapGraph& graph) {
    for (const auto& [node, pose] : before) {
      if (node.kind != NodeId::Kind::kKeyframe) continue;
      refinement_.largest_move_m =
          std::max(refinement_.largest_move_m,
                   (pose.translation() - graph.poses().at(node).translation()).norm());
    }
  }

  absl::Status AdjustKeyframes() {
    RETURN_IF_ERROR(CheckCancelled());
    if (due_.empty()) return absl::OkStatus();
    LruCache& grids = *map_.resources().cache;
    grids.MakeRoom(grids.budget().memory_bytes / 2);
    const GraphSnapshot snapshot = graph_.Copy();
    RETURN_IF_ERROR(map_.writer().Flush());
    ASSIGN_OR_RETURN(const AdjustedBundle bundle,
                     AdjustBundle(snapshot.view(), DueForBundle(), cache_, cancelled_));
    RETURN_IF_ERROR(CheckCancelled());
    is_covered_ = graph_.ReplaceBundle(due_, bundle.constraints, snapshot.revision);
    if (!is_covered_) return absl::OkStatus();
    record_.Cover(snapshot.view(), due_);
    MapEdit edit{.update = {.changes = {.poses = bundle.keyframes}}, .keyframes = bundle.keyframes};
    for (const auto& [trajectory, calibration] : bundle.calibrations) {
      Sensors sensors = map_.SensorsOf(trajectory);
      sensors.calibration = calibration;
      if (calibration.IsSound()) edit.update.sensors[trajectory] = std::move(sensors);
    }
    graph_.Apply(std::move(edit), snapshot.revision);
    return absl::OkStatus();
  }

  // A submap that was not worth rebuilding keeps its grids, and still gets the better poses.
  absl::Status StorePoses(bool solve_frames) {
    constexpr double kNegligibleM = 1e-4;
    const std::set<SubmapId> due = solve_frames ? SubmapsOf(DueForBundle()) : std::set<SubmapId>();
    for (const SubmapId submap : graph_.Read([](const GraphView& view) { return view.finished; })) {
      RETURN_IF_ERROR(CheckCancelled());
      const GraphSnapshot snapshot = graph_.Excerpt(submap);
      const GraphView view = snapshot.view();
      if (!due.contains(submap) && DeformationM(view, submap) < kNegligibleM) continue;
      RETURN_IF_ERROR(map_.writer().Flush());
      MapEdit edit;
      ASSIGN_OR_RETURN(edit.update.changes.poses, due.contains(submap)
                                                      ? RefineFrames(view, cache_, submap)
                                                      : DeformedPoses(view, submap));
      for (const PoseRecord& pose : edit.update.changes.poses) {
        if (view.database.Find(pose.frame)) edit.keyframes.push_back(pose);
      }
      graph_.Apply(std::move(edit), snapshot.revision);
    }
    return absl::OkStatus();
  }

  // Merging takes nodes out of the graph, which shifts its optimum a little.
  absl::Status Merge() {
    for (const SubmapId submap : options_.merging ? DueSubmaps() : std::set<SubmapId>())
      maintainer_.AddMergeCandidate(submap);
    const uint64_t revision = graph_.revision();
    RETURN_IF_ERROR(maintainer_.DoAllTasks(closer_.loader()));
    if (graph_.revision() == revision || refinement_.round_count == 0) return absl::OkStatus();
    graph_.Solve();
    return StorePoses(/*solve_frames=*/false);
  }

  SharedGraph& graph_;
  Map& map_;
  Maintainer& maintainer_;
  const BackendOptions& options_;
  const std::function<bool()>& cancelled_;
  LoopCloser closer_;
  KeyframeCache cache_;
  RefinementRecord record_;
  std::set<TrajectoryId> due_;
  bool is_covered_ = false;
  Refinement refinement_;
};

}  // namespace

absl::StatusOr<Refinement> RefineMap(SharedGraph& graph, Maintainer& maintainer,
                                     const BackendOptions& options,
                                     const std::function<bool()>& cancelled) {
  maintainer.SetRefining(true);
  const absl::Cleanup end = [&maintainer] { maintainer.SetRefining(false); };
  RETURN_IF_ERROR(graph.map().writer().Flush());
  return Refiner(graph, maintainer, options, cancelled).Run();
}

}  // namespace voxhub
