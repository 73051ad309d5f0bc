#include "server/backend/loop_closure/place_search.h"

#include <algorithm>
#include <map>

#include "server/backend/loop_closure/loop_verification.h"
#include "server/backend/loop_closure/scan_places.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

double SeeThroughRatio(const ModelPrediction& view, const gpu::LowResFrame& frame,
                       const Isometry3d& local_T_camera) {
  constexpr float kSlackM = 0.05f;
  const std::vector<Visibility> pixels =
      view.AsReferenceView()->Compare(frame, local_T_camera, kSlackM);
  const ptrdiff_t compared = std::ssize(pixels) - std::ranges::count(pixels, Visibility::kUnseen);
  return static_cast<double>(std::ranges::count(pixels, Visibility::kRevealed)) /
         static_cast<double>(std::max<ptrdiff_t>(compared, 1));
}

// The map's z is usually up, and a hint is then off mostly in the plane.
std::vector<Isometry3d> StartsAround(const Isometry3d& map_T_camera) {
  constexpr double kStepM = 0.35;
  constexpr double kStepRad = 0.3;
  std::vector<Isometry3d> starts;
  const auto add = [&](const Eigen::Vector3d& steps, const Eigen::Vector3d& turns) {
    Isometry3d& start = starts.emplace_back(map_T_camera);
    start.translation() += kStepM * steps;
    start.linear() = ExpSO3(kStepRad * turns) * start.linear();
  };
  for (const double turn : {0, -1, 1}) {
    for (const double x : {0, -1, 1}) {
      for (const double y : {0, -1, 1}) add({x, y, 0}, {0, 0, turn});
    }
    if (turn == 0) continue;
    add({0, 0, turn}, {0, 0, 0});
    add({0, 0, 0}, {turn, 0, 0});
    add({0, 0, 0}, {0, turn, 0});
  }
  return starts;
}

auto IsAt(const Place& place) {
  return [&place](const PlaceFit& fit) { return PlaceDistanceM(fit.place, place) < kSamePlaceM; };
}

void KeepBestOfPlace(const PlaceFit& fit, std::vector<PlaceFit>& fits) {
  const auto same = std::ranges::find_if(fits, IsAt(fit.place));
  if (same == fits.end()) return fits.push_back(fit);
  if (fit.inlier_ratio > same->inlier_ratio) *same = fit;
}

}  // namespace

double PlaceDistanceM(const Place& a, const Place& b) {
  return a.component == b.component ? PoseDistanceM(a.map_T_camera, b.map_T_camera) : INFINITY;
}

bool PlaceFit::has_overlap() const { return overlap >= kMinVerifiedOverlap; }

bool PlaceFit::Refutes(const PlaceFit& other) const {
  // Two places that look the same were each mapped with flaws of their own, whereas two poses close
  // together are compared with the same surfaces.
  constexpr double kSameSurfacesM = 2;
  constexpr double kNearMargin = 0.02;
  constexpr double kFarMargin = 0.12;
  constexpr double kOutlierFactor = 1.5;
  constexpr double kTextureMargin = 0.3;
  if (!is_good) return false;
  const double margin =
      PlaceDistanceM(place, other.place) < kSameSurfacesM ? kNearMargin : kFarMargin;
  return !other.has_overlap() ||
         1 - other.inlier_ratio > kOutlierFactor * (1 - inlier_ratio) + margin ||
         (other.texture_differs &&
          texture_correlation > other.texture_correlation + kTextureMargin);
}

std::vector<PlacedSubmap> SubmapsSeenFrom(const Map& map, const KeyframeDatabase& database,
                                          gpu::Device& device, const Place& place,
                                          const SubmapFilter& filter) {
  constexpr size_t kMaxSubmaps = 3;
  // This allows for any heading, within a submap's reach.
  constexpr double kMaxGapM = 6;
  const Region region = Region::Around(place.map_T_camera.translation(), kMaxGapM, place.component);
  std::vector<PlacedSubmap> submaps;
  for (const auto& [entry, distance_m] :
       database.Around(place.map_T_camera, map.SubmapPoses(region), kMaxGapM)) {
    if (filter && !filter(entry.pose)) continue;
    if (auto submap = map.LoadSubmap(device, entry.pose.submap); submap.ok())
      submaps.push_back(*std::move(submap));
    if (submaps.size() == kMaxSubmaps) break;
  }
  return submaps;
}

PlaceFit PlaceSearch::Fit(const std::vector<PlacedSubmap>& submaps, const Place& start,
                          const std::optional<Matrix6d>& information) {
  const PlaceFit by_images = FitImages(submaps, start, information);
  if (by_images.is_conclusive || loader_.scans().empty()) return by_images;
  const std::optional<PlaceFit> by_scan =
      FitScan(loader_.scans().front(), ScanLayersOf(submaps), start);
  return by_scan && by_scan->has_overlap() ? *by_scan : by_images;
}

// The work is done in the frame of the start, since the map's may be far away. Each camera goes on
// from what those before it have found.
PlaceFit PlaceSearch::FitImages(const std::vector<PlacedSubmap>& submaps, const Place& start,
                                const std::optional<Matrix6d>& information) {
  std::vector<gpu::PlacedVolume> model = VolumesOf(submaps);
  for (gpu::PlacedVolume& volume : model)
    volume.frame_T_volume = start.map_T_camera.inverse() * volume.frame_T_volume;
  PlaceFit fit{.place = start, .by_features = information.has_value()};
  if (model.empty()) return fit;
  Isometry3d start_T_first = Isometry3d::Identity();
  std::optional<Matrix6d> prior = information;
  double overlap_sum = 0;
  bool is_complete = false;
  for (const auto& [camera, first_T_camera] : loader_.loaded()) {
    ModelPrediction& view = loader_.prediction(camera);
    PosePrior guess{start_T_first * first_T_camera};
    if (prior) guess.information = InformationOf(first_T_camera.inverse(), *prior);
    const auto [alignment, start_T_camera] = AlignFrom(guess, model, view);
    const gpu::DenseTerm& term = alignment.term;
    if (!alignment.factor) continue;
    start_T_first = start_T_camera * first_T_camera.inverse();
    fit.information +=
        InformationOf(first_T_camera, alignment.degeneracy.Information(term, 0).hessian);
    prior = fit.information + information.value_or(Matrix6d::Identity());
    is_complete |= alignment.degeneracy.DegenerateDirections(term).empty();
    overlap_sum += term.overlap;
    fit.inlier_ratio += term.inliers;
    fit.see_through_ratio +=
        term.overlap * SeeThroughRatio(view, loader_.DownloadLowRes(camera), start_T_camera);
    if (term.overlap <= fit.overlap) continue;
    fit.overlap = term.overlap;
    fit.texture_correlation = alignment.degeneracy.texture_correlation();
    fit.texture_differs = alignment.degeneracy.texture_differs();
  }
  if (overlap_sum == 0) return fit;
  fit.place.map_T_camera = Normalized(start.map_T_camera * start_T_first);
  fit.inlier_ratio /= overlap_sum;
  fit.see_through_ratio /= overlap_sum;
  fit.information += information.value_or(Matrix6d::Zero());
  const bool by_shape = is_complete && fit.inlier_ratio >= options_.min_inlier_ratio_proximity;
  // Where features and shape agree, it is the light or a blur that has changed the texture.
  fit.is_good = fit.has_overlap() && fit.inlier_ratio >= options_.min_inlier_ratio &&
                (!fit.texture_differs || (fit.by_features && by_shape));
  fit.is_conclusive = fit.is_good && (fit.by_features || by_shape);
  return fit;
}

PlaceFit PlaceSearch::FitNear(const Place& start, const std::optional<Matrix6d>& information) {
  const PlaceFit fit =
      Fit(SubmapsSeenFrom(map_, database_, loader_.device(), start, filter_), start, information);
  if (PlaceDistanceM(fit.place, start) < kMaxCandidateShiftM) return fit;
  return {.place = start, .overlap = fit.overlap, .see_through_ratio = fit.see_through_ratio};
}

PlaceFit PlaceSearch::FitAt(const Place& start) { return FitNear(start, std::nullopt); }

std::vector<PlaceFit> PlaceSearch::ByAppearance(const Features& features) {
  // A look-alike that is missed here lets the wrong place win, so this tries more than a loop does.
  constexpr size_t kMaxSimilar = 80;
  constexpr int kMaxMatchesPerSubmap = 3;
  constexpr int kMaxMatches = 18;
  constexpr size_t kMaxPlaces = 6;
  std::vector<PlaceFit> fits;
  std::map<SubmapId, int> match_counts;
  int match_count = 0;
  for (const auto& [anchor, has_features] :
       database_.FindSimilar(features, {}, kMaxSimilar).entries) {
    if (++match_counts[anchor.submap] > kMaxMatchesPerSubmap) continue;
    if (++match_count > kMaxMatches || fits.size() == kMaxPlaces) break;
    const std::optional<LoopCandidate> candidate =
        CandidateByFeatures(map_, anchor, features, options_);
    const std::optional<SubmapRef> submap = map_.FindSubmap(anchor.submap);
    if (!candidate || !submap) continue;
    const Place place{map_.CorrectionOf(anchor.frame.trajectory).component,
                      submap->map_T_submap * candidate->submap_T_camera};
    const auto same = std::ranges::find_if(fits, IsAt(place));
    if (same == fits.end() || !same->is_good)
      KeepBestOfPlace(FitNear(place, candidate->information), fits);
  }
  return fits;
}

std::vector<PlaceFit> PlaceSearch::ByScan(TrajectoryId skipped) {
  std::vector<PlaceFit> fits;
  if (loader_.scans().empty()) return fits;
  const KeyframeLoader::LoadedScan& scan = loader_.scans().front();
  for (const TrajectoryId component : map_.Components()) {
    if (component == skipped) continue;
    for (const Place& start :
         SearchScanAnywhere(map_, database_, loader_.device(), scan, component)) {
      const std::vector<PlacedSubmap> submaps =
          SubmapsSeenFrom(map_, database_, loader_.device(), start, filter_);
      const std::optional<PlaceFit> fit = FitScan(scan, ScanLayersOf(submaps), start);
      if (fit && fit->inlier_ratio >= kMinUnaidedInlierRatio) KeepBestOfPlace(*fit, fits);
    }
  }
  return fits;
}

std::vector<PlaceFit> PlaceSearch::Around(const Place& hint) {
  const std::vector<PlacedSubmap> submaps =
      SubmapsSeenFrom(map_, database_, loader_.device(), hint, filter_);
  std::vector<PlaceFit> fits;
  std::vector<Place> starts;
  if (!loader_.scans().empty())
    starts = SearchScanNear(loader_.scans().front(), ScanLayersOf(submaps), hint, 1, 0.6);
  for (const Isometry3d& start :
       starts.empty() ? StartsAround(hint.map_T_camera) : std::vector<Isometry3d>())
    starts.push_back({hint.component, start});
  for (const Place& start : starts) {
    const PlaceFit fit = Fit(submaps, start, std::nullopt);
    if (fit.is_conclusive && PlaceDistanceM(fit.place, hint) < kHintRadiusM)
      KeepBestOfPlace(fit, fits);
  }
  return fits;
}

}  // namespace voxhub
