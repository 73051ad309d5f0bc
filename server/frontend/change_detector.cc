#include "server/frontend/change_detector.h"

#include <algorithm>

#include "proto/codecs/decode.h"
#include "proto/status/macros.h"
#include "server/backend/loop_closure/map_comparison.h"
#include "server/sensors/frame_warp.h"
#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

// The views of an update are this far apart.
constexpr double kViewSpacingM = 0.5;
// These are shares of the image. The first two are about a bucket at two metres.
constexpr double kMinNearerShare = 0.01;
constexpr double kMinRevealedShare = 0.005;
constexpr double kMinUnseenShare = 0.05;
constexpr double kUrgentUnseenShare = 0.15;
// What a view has stored is in the map by then, so the same view may be taken again.
constexpr double kRecentS = 20;

double ShareOfCells(size_t count, const gpu::Camera& camera) {
  return static_cast<double>(count) * ReferenceView::kStride / (camera.width * camera.height);
}

}  // namespace

ChangeDetector::ChangeDetector(const Map& map, const KeyframeDatabase& database,
                               const Options& options)
    : map_(map),
      database_(database),
      options_(options),
      loader_(map.MakeDevice(), map.voxel_size_m()) {}

bool ChangeDetector::IsDue(int64_t stamp_ns) const {
  constexpr double kIntervalS = 0.19;
  return !observed_ns_ || std::abs(ToSeconds(stamp_ns - *observed_ns_)) >= kIntervalS;
}

bool ChangeDetector::HasRecentView(const Eigen::Isometry3d& map_T_camera) const {
  return std::ranges::any_of(recent_, [&](const auto& view) {
    return PoseDistanceM(view.second, map_T_camera) < kViewSpacingM;
  });
}

absl::Status ChangeDetector::Observe(const PoseRecord& frame, KeyframeRecord images,
                                     const Sensors& sensors, const Place& place) {
  constexpr float kSlackM = 0.02f;
  constexpr size_t kMaxCandidates = 64;
  observed_ns_ = frame.stamp_ns;
  std::erase_if(recent_, [&](const auto& view) {
    return std::abs(ToSeconds(frame.stamp_ns - view.first)) > kRecentS;
  });
  // The segmenter takes all that the map lacks for moving, however long it stays.
  const Image<uint8_t> segmented =
      DecodeMask(std::exchange(images.dynamic_mask, {})).value_or(Image<uint8_t>());
  RETURN_IF_ERROR(loader_.Load(images, frame.motion, sensors).status());
  std::optional<PoseRecord> reference;
  const std::vector<PlacedSubmap> submaps =
      SubmapsSeenFrom(map_, database_, loader_.device(), place, [&](const PoseRecord& keyframe) {
        if (!reference) reference = keyframe;
        return true;
      });
  if (submaps.empty() || submaps.front().id != reference->submap) return absl::OkStatus();
  const std::vector<Visibility> cells =
      CompareWithSubmaps(loader_, submaps, place.map_T_camera, kSlackM);

  const gpu::LowResFrame low_res = loader_.DownloadLowRes();
  const gpu::Camera& camera = low_res.camera;
  Candidate candidate{
      .view = {frame, reference->frame,
               (submaps.front().map_T_submap * reference->submap_T_camera).inverse() *
                   place.map_T_camera,
               std::move(images)},
      .camera_T_map = place.map_T_camera.inverse(),
      .camera = camera,
      .model = loader_.model(),
      .moving = {camera.width, camera.height}};
  size_t revealed_count = 0;
  size_t unseen_count = 0;
  ForPoints<ReferenceView::kStride>(
      low_res, Eigen::Isometry3d::Identity(), [&](int cell, const Eigen::Vector3f& point) {
        const bool is_near = point.z() < options_.backend.clearing_range_m;
        if (cells[cell] == Visibility::kNearer) {
          candidate.nearer_cells.push_back(cell);
          candidate.nearer_points.push_back(place.map_T_camera * point.cast<double>());
        } else if (cells[cell] == Visibility::kUnseen) {
          const bool moves = segmented.pixels.size() == cells.size() && segmented.pixels[cell] != 0;
          candidate.moving.pixels[cell] = moves ? UINT8_MAX : 0;
          unseen_count += is_near && !moves ? 1 : 0;
        } else if (cells[cell] != Visibility::kSame) {
          revealed_count += is_near || cells[cell] == Visibility::kRevealed ? 1 : 0;
        }
      });
  lasting_.Observe(frame.stamp_ns, candidate.nearer_points, FreeRangeOf(low_res),
                   place.map_T_camera);

  if (HasRecentView(place.map_T_camera) || candidates_.size() >= kMaxCandidates)
    return absl::OkStatus();
  candidate.view.has_new_shape = ShareOfCells(revealed_count, camera) >= kMinRevealedShare ||
                                 ShareOfCells(unseen_count, camera) >= kMinUnseenShare;
  candidate.is_urgent = ShareOfCells(unseen_count, camera) >= kUrgentUnseenShare;
  if (!candidate.view.has_new_shape) {
    ASSIGN_OR_RETURN(candidate.has_new_look, HasNewLook(candidate, sensors, place));
  }
  if (!candidate.view.has_new_shape && !candidate.has_new_look &&
      ShareOfCells(candidate.nearer_cells.size(), camera) < kMinNearerShare)
    return absl::OkStatus();
  recent_.emplace_back(frame.stamp_ns, place.map_T_camera);
  candidates_.push_back(std::move(candidate));
  return absl::OkStatus();
}

absl::StatusOr<bool> ChangeDetector::HasNewLook(const Candidate& candidate, const Sensors& sensors,
                                                const Place& place) {
  // With fewer, the keyframe itself would not be recognised.
  constexpr size_t kMinFeatures = 40;
  if (map_T_described_ && PoseDistanceM(*map_T_described_, place.map_T_camera) < kViewSpacingM)
    return false;
  map_T_described_ = place.map_T_camera;
  ASSIGN_OR_RETURN(const Features features, LoadAndDescribe(loader_, candidate.view.images,
                                                            candidate.view.pose.motion, sensors));
  const auto is_here = [&](const LoopCandidate& match) {
    const std::optional<SubmapRef> submap = map_.FindSubmap(match.anchor.submap);
    return submap && PoseDistanceM(submap->map_T_submap * match.submap_T_camera,
                                   place.map_T_camera) < kSamePlaceM;
  };
  return features.size() >= kMinFeatures &&
         std::ranges::none_of(
             CandidatesByAppearance(database_, map_, features, {}, options_.backend), is_here);
}

// Each cell goes by the majority of the new points around it, since noise moves some of a lasting
// surface's from one cell of LastingPoints to the next.
bool ChangeDetector::Decide(Candidate& candidate) const {
  constexpr int kReach = 2;
  const gpu::Camera& camera = candidate.camera;
  Image<int> votes(camera.width, camera.height);
  std::vector<Eigen::Vector3d>& new_points = candidate.view.new_points;
  for (size_t i = 0; i < candidate.nearer_cells.size(); ++i) {
    const bool lasts = lasting_.DurationS(candidate.nearer_points[i]) >= options_.map.lasting_s;
    if (lasts) new_points.push_back(candidate.camera_T_map * candidate.nearer_points[i]);
    const auto [row, column] = std::div(candidate.nearer_cells[i], camera.width);
    for (int y = std::max(row - kReach, 0); y <= std::min(row + kReach, camera.height - 1); ++y) {
      for (int x = std::max(column - kReach, 0); x <= std::min(column + kReach, camera.width - 1);
           ++x)
        votes.at(x, y) += lasts ? 1 : -1;
    }
  }
  Image<uint8_t> mask = Spread(candidate.moving, kMost);
  for (size_t cell = 0; cell < mask.pixels.size(); ++cell)
    mask.pixels[cell] |= votes.pixels[cell] < 0 ? UINT8_MAX : 0;
  if (std::ranges::count(mask.pixels, UINT8_MAX) > 0)
    candidate.view.images.dynamic_mask = WrapMask(ToRawMask(mask, camera, candidate.model));
  candidate.view.has_new_shape |= ShareOfCells(new_points.size(), camera) >= kMinNearerShare;
  return candidate.view.has_new_shape || candidate.has_new_look;
}

std::vector<ChangedView> ChangeDetector::Take(bool all) {
  // A change that must last for longer is stored when the robot sees it again.
  constexpr double kMaxWaitS = 10;
  constexpr double kBatchS = 5;
  const double wait_s = std::min(options_.map.lasting_s, kMaxWaitS);
  const auto has_waited = [this](const Candidate& candidate, double time_s) {
    return std::abs(ToSeconds(observed_ns_.value() - candidate.view.pose.stamp_ns)) > time_s;
  };
  std::vector<ChangedView> views;
  if (candidates_.empty() || !(all || has_waited(candidates_.front(), wait_s + kBatchS) ||
                               std::ranges::any_of(candidates_, &Candidate::is_urgent)))
    return views;
  std::deque<Candidate> waiting;
  for (Candidate& candidate : candidates_) {
    if (!all && !candidate.is_urgent && !has_waited(candidate, wait_s)) {
      waiting.push_back(std::move(candidate));
    } else if (Decide(candidate)) {
      views.push_back(std::move(candidate.view));
    }
  }
  candidates_ = std::move(waiting);
  return views;
}

}  // namespace voxhub
