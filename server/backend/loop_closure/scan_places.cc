#include "server/backend/loop_closure/scan_places.h"

#include <algorithm>

#include "server/backend/loop_closure/loop_verification.h"
#include "server/registration/scan_matcher.h"
#include "server/registration/scan_search.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;
using LoadedScan = KeyframeLoader::LoadedScan;

// A scanner sees all round, so its heading hardly counts.
double PositionDistanceM(const Isometry3d& a, const Isometry3d& b) {
  return (a.translation() - b.translation()).norm();
}

std::optional<PlacedScanLayer> ScanLayerOf(const SubmapRef& submap, gpu::Device& device) {
  const absl::StatusOr<std::shared_ptr<const ScanLayer>> layer =
      submap.source->Load<ScanLayer>(device);
  if (!layer.ok() || (*layer)->empty()) return std::nullopt;
  return PlacedScanLayer{*layer, submap.map_T_submap};
}

std::vector<Place> PlacesOf(const std::vector<Isometry3d>& poses, const LoadedScan& loaded,
                            TrajectoryId component) {
  std::vector<Place> places(poses.size());
  std::ranges::transform(poses, places.begin(), [&](const Isometry3d& map_T_scanner) {
    return Place{component, map_T_scanner * loaded.camera_T_scanner.inverse()};
  });
  return places;
}

// A laser is tracked against its latest submaps. A loop to one that only confirms the pose would
// count the same scan twice.
bool RepeatsTracking(const PoseRecord& anchor, const PoseRecord& keyframe, double correction_m) {
  constexpr int64_t kTrackedSubmaps = 3;
  constexpr double kMaxCorrectionM = 0.05;
  return anchor.frame.trajectory == keyframe.frame.trajectory && correction_m < kMaxCorrectionM &&
         std::abs(static_cast<int64_t>(keyframe.submap) - static_cast<int64_t>(anchor.submap)) <=
             kTrackedSubmaps;
}

// A fit that leaves a direction free may correct a pose, but not find one.
bool ConfirmsGuess(const PlaceFit& fit, const Place& guess) {
  constexpr double kMaxPartialM = 0.3;
  return fit.is_good && (fit.is_conclusive || PlaceDistanceM(fit.place, guess) < kMaxPartialM);
}

// Returns the fit at the only place near the guess that fits.
std::optional<PlaceFit> SearchNearGuess(const LoadedScan& loaded, const PlacedScanLayer& layer,
                                        const Place& guess, double reach_m) {
  constexpr double kMaxTurnRad = 0.5;
  std::optional<PlaceFit> found;
  for (const Place& start : SearchScanNear(loaded, {&layer, 1}, guess, reach_m, kMaxTurnRad)) {
    const std::optional<PlaceFit> fit = FitScan(loaded, {&layer, 1}, start);
    if (!fit || !fit->is_good) continue;
    if (found && PlaceDistanceM(found->place, fit->place) > kSamePlaceM) return std::nullopt;
    if (!found) found = fit;
  }
  return found && found->is_conclusive ? found : std::nullopt;
}

}  // namespace

std::optional<PlaceFit> FitScan(const LoadedScan& loaded, std::span<const PlacedScanLayer> layers,
                                const Place& start) {
  constexpr double kMinInliers = 0.35;
  constexpr double kMinInlierRatio = 0.85;
  constexpr double kMinConclusiveInliers = 0.5;
  // The work is done in the frame of the start, since the map's may be far away.
  std::vector<PlacedScanLayer> near(layers.begin(), layers.end());
  for (PlacedScanLayer& layer : near)
    layer.frame_T_submap = start.map_T_camera.inverse() * layer.frame_T_submap;
  const std::unique_ptr<ScanMatcher> matcher =
      ScanMatcher::For(loaded.scan, near, loaded.camera_T_scanner);
  if (!matcher || loaded.scan.points.empty()) return std::nullopt;
  const auto [start_T_scanner, information, fit] =
      RegisterScan(*matcher, loaded.scan.Sample(), loaded.camera_T_scanner);
  const bool is_good = fit.inliers >= kMinInliers && fit.inlier_ratio() >= kMinInlierRatio;
  return PlaceFit{.place = {start.component, Normalized(start.map_T_camera * start_T_scanner *
                                                        loaded.camera_T_scanner.inverse())},
                  .overlap = fit.overlap,
                  .inlier_ratio = fit.inlier_ratio(),
                  .see_through_ratio = fit.overlap > 0 ? fit.see_through / fit.overlap : 0,
                  .information = InformationOf(loaded.camera_T_scanner, information),
                  .is_good = is_good,
                  .is_conclusive = is_good && fit.inliers >= kMinConclusiveInliers &&
                                   DegenerateDirectionsOf(information).empty()};
}

std::vector<Place> SearchScanNear(const LoadedScan& loaded, std::span<const PlacedScanLayer> layers,
                                  const Place& place, double reach_m, double reach_rad) {
  ScanSearch search(loaded.scan, place.map_T_camera * loaded.camera_T_scanner);
  for (const PlacedScanLayer& layer : layers) search.Add(layer);
  return PlacesOf(search.Near(reach_m, reach_rad), loaded, place.component);
}

std::vector<Place> SearchScanAnywhere(const Map& map, const KeyframeDatabase& database,
                                      gpu::Device& device, const LoadedScan& loaded,
                                      TrajectoryId component) {
  // The robot is taken to be level, and on the floor that the component's first scanner was on.
  std::optional<ScanSearch> search;
  std::map<SubmapId, Isometry3d> submaps;
  const auto base_of = [&](const PoseRecord& pose) {
    return Isometry3d(submaps.at(pose.submap) * pose.submap_T_camera *
                      map.SensorsOf(pose.frame.trajectory).body_T_camera().inverse());
  };
  double floor_m = 0;
  for (const SubmapRef& submap : map.FindSubmaps({.component = component})) {
    const std::optional<PlacedScanLayer> layer = ScanLayerOf(submap, device);
    const std::vector<KeyframeEntry> keyframes = database.KeyframesIn(submap.id);
    if (!layer || keyframes.empty()) continue;
    submaps[submap.id] = submap.map_T_submap;
    if (!search) {
      const Eigen::Vector3d base = base_of(keyframes.front().pose).translation();
      floor_m = base.z();
      search.emplace(loaded.scan, Eigen::Translation3d(base) * loaded.scan.base_T_scanner);
    }
    search->Add(*layer);
  }
  if (!search) return {};
  std::vector<Place> places = PlacesOf(search->Anywhere(), loaded, component);
  // Ground may rise, so the height is then that of the nearest keyframe.
  for (Place& place : places) {
    const auto near = database.Around(place.map_T_camera, submaps, INFINITY, PositionDistanceM);
    if (!near.empty())
      place.map_T_camera.translation().z() += base_of(near.front().entry.pose)(2, 3) - floor_m;
  }
  return places;
}

std::vector<ConstraintRecord> DetectScanLoops(const Map& map, const KeyframeDatabase& database,
                                              gpu::Device& device, const LoadedScan& loaded,
                                              const LoopQuery& query) {
  constexpr size_t kMaxSubmaps = 4;
  constexpr int kMaxSearches = 2;
  const double reach_m =
      std::max<double>(2 * query.options.loop_radius_m, loaded.scan.usual_range_m);
  std::vector<ConstraintRecord> loops;
  std::set<SubmapId> skipped = query.skipped;
  int search_count = 0;
  for (const LoopQuery::Guess& guess : query.guesses) {
    std::map<SubmapId, Isometry3d> submaps =
        map.SubmapPoses(Region::Around(guess.map_T_camera.translation(), reach_m, guess.component));
    for (const SubmapId id : skipped) submaps.erase(id);
    auto near = database.Around(guess.map_T_camera, submaps, reach_m, PositionDistanceM);
    near.resize(std::min(near.size(), kMaxSubmaps));
    // A loop to the oldest tells most, and has the most drift to overcome.
    std::ranges::sort(near, {}, [](const auto& each) { return each.entry.pose.submap; });
    for (const auto& [entry, distance_m] : near) {
      const PoseRecord& anchor = entry.pose;
      const std::optional<SubmapRef> submap = map.FindSubmap(anchor.submap);
      const std::optional<PlacedScanLayer> layer =
          submap ? ScanLayerOf(*submap, device) : std::nullopt;
      if (!layer) continue;
      const Place start{guess.component, guess.map_T_camera};
      std::optional<PlaceFit> fit = FitScan(loaded, {&*layer, 1}, start);
      if (!fit || !ConfirmsGuess(*fit, start)) {
        const bool may_search = ++search_count <= kMaxSearches && fit.has_value();
        fit = may_search ? SearchNearGuess(loaded, *layer, start, reach_m) : std::nullopt;
      }
      // Only the graph's own guess may be corrected in part.
      if (!fit || (!fit->is_conclusive && &guess != &query.guesses.front())) continue;
      if (guess.component != query.guesses.front().component &&
          fit->inlier_ratio < kMinUnaidedInlierRatio)
        continue;
      if (loaded.scan.is_planar() && fit->is_conclusive && &guess == &query.guesses.front() &&
          RepeatsTracking(anchor, query.keyframe, PlaceDistanceM(fit->place, start)))
        continue;
      const Isometry3d anchor_T_camera =
          (submap->map_T_submap * anchor.submap_T_camera).inverse() * fit->place.map_T_camera;
      // A submap is not quite rigid, and the less so the larger it is.
      const double growth = 1 + anchor_T_camera.translation().norm() / 2;
      loops.push_back(
          {{ConstraintKind::kLoop, NodeId::Of(anchor.frame), NodeId::Of(query.keyframe.frame)},
           anchor_T_camera,
           InflateCovariance(fit->information, DiagonalCovariance(0.01 * growth, 0.005)),
           ConstraintStatus::kPending});
      skipped.insert(anchor.submap);
    }
  }
  return loops;
}

}  // namespace voxhub
