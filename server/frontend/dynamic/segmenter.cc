#include "server/frontend/dynamic/segmenter.h"

#include <tbb/parallel_invoke.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/sensors/low_res_pixels.h"

namespace voxhub {
namespace {

// The ages of the two frames that a new one is held against. What both agree with has come to rest.
constexpr int64_t kRecentNs = 150'000'000;
constexpr int64_t kOldNs = 1'000'000'000;
constexpr int64_t kReferenceSpacingNs = 90'000'000;
// By then anything that walks or slides has shown itself.
constexpr int64_t kOnlyFarNs = 500'000'000;
// Less of the image than this is not worth another round of alignment.
constexpr double kNoticeableShare = 0.04;

// What a cell says, and how loudly.
struct Vote {
  bool moves = false;
  float weight = 0;
};

// A surface that slides along itself shows it only where its texture changes, and so does one that
// shines. So it takes little to keep a cluster dynamic, and much to make one dynamic that was
// `still`.
Vote VoteOf(Visibility model, Visibility recent, Visibility old, float still) {
  using enum Visibility;
  const auto changed = [](Visibility visibility) {
    return visibility == kRecolored || visibility == kReceded;
  };
  if (recent == kNearer || old == kNearer) return {true, 1};
  if (model == kSame && recent != kRecolored) return {false, std::lerp(0.15f, 1.0f, still)};
  if (recent == kSame && !changed(old))
    return {false, std::lerp(old == kSame ? 0.05f : 0, 1.0f, still)};
  if (model == kNearer || (changed(recent) && (changed(model) || changed(old)))) return {true, 1};
  if (changed(recent) || (changed(model) && changed(old)))
    return {true, std::lerp(1.0f, 0.3f, still)};
  if (changed(old)) return {true, 1 - still};
  return {};
}

float Ramp(float value, float from, float to) {
  return std::clamp((value - from) / (to - from), 0.0f, 1.0f);
}

// Most static clusters are a little short of 1, and should count in full all the same.
float StaticProbabilityOf(float score) { return Ramp(score, 0.45f, 0.75f); }

// Moving objects leave at least this much of the view to what is behind them.
float FarDepthM(const gpu::LowResFrame& low_res) {
  constexpr double kFarShare = 0.12;
  // No moving object fills the view from there, and what is much farther is too noisy to go by
  // alone.
  constexpr float kFarEnoughM = 3.5f;
  std::vector<float> depths = low_res.depth_m.pixels;
  std::erase(depths, 0.0f);
  if (depths.empty()) return 0;
  const auto far = depths.begin() + std::lround(kFarShare * static_cast<double>(depths.size() - 1));
  std::ranges::nth_element(depths, far, std::greater());
  return std::min(*far, kFarEnoughM);
}

}  // namespace

void Segmenter::Begin(int64_t stamp_ns, const Eigen::Isometry3d& frame_T_camera,
                      bool pose_is_vague) {
  last_ = std::exchange(now_, {stamp_ns});
  if (stamp_ns - model_stamp_ns_ > kOldNs) model_ = nullptr;
  // Where nothing moved so far, a reading that is far off is sooner a sign of a bad prediction. It
  // is so after a vague prediction too, unless much moved.
  constexpr double kUnmistakableShare = 0.5;
  expects_motion_ = moving_share_ > (pose_is_vague ? kUnmistakableShare : kNoticeableShare);
  pose_is_vague_ = pose_is_vague;
  Reload(frame_T_camera);
}

void Segmenter::Reload(const Eigen::Isometry3d& frame_T_camera) {
  // What a prediction may be off by.
  constexpr float kRoughM = 0.15f;
  now_ = {now_.stamp_ns, frame_.DownloadLowRes(device_), frame_T_camera};
  now_.clusters = Clusters::Of(now_.low_res);
  temporal_costs_ = TemporalCosts(last_);
  first_scores_ = expects_motion_ ? ScoresAt(frame_T_camera, kRoughM)
                                  : SolveScores(now_.clusters, temporal_costs_);
  Rewind();
  formerly_moving_ = MovingPixels();
}

Image<uint8_t> Segmenter::MovingPixels() const {
  Image<uint8_t> mask(now_.low_res.camera.width, now_.low_res.camera.height);
  std::ranges::transform(static_probability_.pixels, mask.pixels.begin(),
                         [](float static_probability) {
                           return static_cast<uint8_t>(std::lround(255 * (1 - static_probability)));
                         });
  return mask;
}

void Segmenter::Rewind() {
  segmented_at_.reset();
  if (now_.scores != first_scores_ || first_scores_.empty()) SetScores(first_scores_);
}

// Each cell takes the score that its surface had in the last frame. Weights are in cells.
std::vector<UnaryCost> Segmenter::TemporalCosts(const SegmentedFrame& last) const {
  // With no other evidence, what is new is taken to be static, and slowly so is the rest.
  constexpr float kClusterBias = 1;
  constexpr float kCellBias = 0.03f;
  constexpr float kCarriedWeight = 0.5f;
  constexpr float kMaxStepM = 0.15f;
  std::vector<UnaryCost> costs(now_.clusters.count, {kClusterBias, kClusterBias});
  const auto carry = [&](int cell, const Eigen::Vector3f& point) {
    UnaryCost& cost = costs[now_.clusters.of_cell[cell]];
    const int then = PixelOf(last.low_res.camera, point);
    if (then >= 0 && last.clusters.of_cell[then] >= 0 &&
        std::abs(last.low_res.depth_m.pixels[then] - point.z()) < kMaxStepM) {
      cost.Add(ReferenceView::kStride * kCarriedWeight, last.scores[last.clusters.of_cell[then]]);
    } else {
      cost.Add(ReferenceView::kStride * kCellBias, 1);
    }
  };
  ForPoints<ReferenceView::kStride>(now_.low_res,
                                    last.frame_T_camera.inverse() * now_.frame_T_camera, carry);
  return costs;
}

// The youngest frame of that age, or else the oldest.
std::vector<Visibility> Segmenter::CompareWithPast(int64_t age_ns,
                                                   const Eigen::Isometry3d& frame_T_camera,
                                                   float slack_m) const {
  if (past_.empty()) return std::vector<Visibility>(now_.clusters.of_cell.size());
  size_t chosen = past_.size() - 1;
  while (chosen > 0 && now_.stamp_ns - past_[chosen].first < age_ns) --chosen;
  return past_[chosen].second.Compare(now_.low_res, frame_T_camera, slack_m);
}

std::vector<float> Segmenter::ScoresAt(const Eigen::Isometry3d& frame_T_camera,
                                       float slack_m) const {
  // Of a cluster's votes.
  constexpr float kDecisiveShare = 0.25f;
  std::vector<Visibility> recent;
  std::vector<Visibility> old;
  std::vector<Visibility> model(now_.clusters.of_cell.size());
  std::vector<float> still;
  tbb::parallel_invoke(
      [&] {
        recent = CompareWithPast(kRecentNs, frame_T_camera, slack_m);
        still = SolveScores(now_.clusters, temporal_costs_);
      },
      [&] { old = CompareWithPast(kOldNs, frame_T_camera, slack_m); },
      [&] {
        if (model_) model = model_->Compare(now_.low_res, frame_T_camera, slack_m);
      });
  // From another viewpoint a surface shines otherwise, and its edges fall elsewhere.
  if (pose_is_vague_) {
    for (std::vector<Visibility>* view : {&recent, &old, &model})
      std::ranges::replace(*view, Visibility::kRecolored, Visibility::kSame);
  }
  std::ranges::transform(still, still.begin(), StaticProbabilityOf);
  std::vector<UnaryCost> votes(now_.clusters.count);
  for (size_t cell = 0; cell < model.size(); ++cell) {
    const int cluster = now_.clusters.of_cell[cell];
    if (cluster < 0) continue;
    const auto [moves, weight] = VoteOf(model[cell], recent[cell], old[cell], still[cluster]);
    // At a rough pose, slow objects agree too.
    if (moves || slack_m == 0) votes[cluster].Add(ReferenceView::kStride * weight, moves ? 1 : 0);
  }
  std::vector<UnaryCost> costs = temporal_costs_;
  for (size_t i = 0; i < costs.size(); ++i) {
    const auto [count, moving_count] = votes[i];
    if (count > 0) costs[i].Add(count, 1 - Ramp(moving_count / count, 0, kDecisiveShare));
  }
  return SolveScores(now_.clusters, costs);
}

bool Segmenter::Segment(std::shared_ptr<const ReferenceView> model,
                        const Eigen::Isometry3d& frame_T_camera) {
  model_ = std::move(model);
  model_stamp_ns_ = now_.stamp_ns;
  segmented_at_ = frame_T_camera;
  return SetScores(ScoresAt(frame_T_camera, 0)) > kNoticeableShare;
}

double Segmenter::SetScores(std::vector<float> scores) {
  now_.scores = std::move(scores);
  const std::vector<float>& depths = now_.low_res.depth_m.pixels;
  const float far_m = trusts_only_far() ? FarDepthM(now_.low_res) : 0;
  Image<float> static_probability(now_.low_res.camera.width, now_.low_res.camera.height, 1);
  double moving = 0;
  double readings = 0;
  for (size_t cell = 0; cell < depths.size(); ++cell) {
    if (depths[cell] == 0) continue;
    static_probability.pixels[cell] =
        far_m > 0 ? Ramp(depths[cell], 0.6f * far_m, 0.75f * far_m)
                  : StaticProbabilityOf(now_.scores[now_.clusters.of_cell[cell]]);
    moving += 1 - static_probability.pixels[cell];
    ++readings;
  }
  moving_share_ = moving / std::max(readings, 1.0);
  // A pixel at an edge has the nearer surface, and may hide a part of a moving object behind that.
  static_probability = moving > 0 ? Spread(std::move(static_probability), kLeast) : Image<float>();
  // Alignment shrugs off a few cells, and is quicker without weights.
  frame_.SetStaticProbability(
      device_, moving_share_ > kNoticeableShare / 2 ? static_probability : Image<float>());

  const Image<float> before = std::exchange(static_probability_, std::move(static_probability));
  const auto at = [](const Image<float>& image, size_t i) {
    return image.empty() ? 1 : image.pixels[i];
  };
  double change = 0;
  for (size_t i = 0; i < depths.size(); ++i)
    change += std::abs(at(before, i) - at(static_probability_, i));
  return change / static_cast<double>(depths.size());
}

bool Segmenter::MayBeInverted() const {
  constexpr float kMinDepthRatio = 1.3f;
  UnaryCost still;
  UnaryCost newly_dynamic;
  for (size_t cell = 0; cell < now_.clusters.of_cell.size(); ++cell) {
    const int cluster = now_.clusters.of_cell[cell];
    if (cluster < 0) continue;
    const float static_probability = StaticProbabilityOf(now_.scores[cluster]);
    const float z = now_.low_res.depth_m.pixels[cell];
    still.Add(static_probability, z);
    newly_dynamic.Add(
        std::max(StaticProbabilityOf(first_scores_[cluster]) - static_probability, 0.0f), z);
  }
  return newly_dynamic.weight >
             kNoticeableShare * static_cast<double>(now_.clusters.of_cell.size()) &&
         newly_dynamic.weighted_target * still.weight >
             kMinDepthRatio * still.weighted_target * newly_dynamic.weight;
}

void Segmenter::TrustOnlyFar(bool only_far) {
  far_until_ns_ = only_far ? now_.stamp_ns + kOnlyFarNs : INT64_MIN;
  SetScores(now_.scores);
}

void Segmenter::AddStaticCorners(std::span<const Eigen::Vector3d> points) {
  // A corner outweighs the votes of a whole cluster.
  constexpr float kCornerCells = 60;
  // A corner beside a moving object may fall into a cell that has the object's depth.
  constexpr double kMaxGapShare = 0.05;
  for (const Eigen::Vector3d& point : points) {
    const int cell = PixelOf(now_.low_res.camera, point.cast<float>());
    if (cell >= 0 && now_.clusters.of_cell[cell] >= 0 &&
        std::abs(now_.low_res.depth_m.pixels[cell] - point.z()) < kMaxGapShare * point.z())
      temporal_costs_[now_.clusters.of_cell[cell]].Add(kCornerCells, 1);
  }
  segmented_at_.reset();
}

DynamicMask Segmenter::Conclude(const Eigen::Isometry3d& frame_T_camera, bool should_integrate) {
  // In metres and radians.
  constexpr double kSamePose = 0.01;
  now_.frame_T_camera = frame_T_camera;
  if (!should_integrate) {
    Rewind();
  } else if (!segmented_at_ ||
             (segmented_at_->matrix() - frame_T_camera.matrix()).norm() > kSamePose) {
    SetScores(ScoresAt(frame_T_camera, 0));
  }
  // What only the depth prior has masked is taken for moving, until it is seen not to be.
  for (size_t cell = 0; cell < static_probability_.pixels.size() && trusts_only_far(); ++cell) {
    const int cluster = now_.clusters.of_cell[cell];
    if (cluster >= 0)
      now_.scores[cluster] = std::min(now_.scores[cluster], static_probability_.pixels[cell]);
  }
  frame_.SetStaticProbability(device_, static_probability_);
  frame_.DropDynamicPixels(device_);
  if (should_integrate &&
      (past_.empty() || now_.stamp_ns - past_.back().first >= kReferenceSpacingNs))
    past_.emplace_back(now_.stamp_ns, ReferenceView(now_.low_res, frame_T_camera));
  while (past_.size() > 1 && now_.stamp_ns - past_[1].first >= kOldNs) past_.pop_front();

  return {moving_share_, MovingPixels()};
}

void Segmenter::Forget() {
  past_.clear();
  model_ = nullptr;
  far_until_ns_ = INT64_MIN;
  now_ = {};
  moving_share_ = 0;
}

}  // namespace voxhub
