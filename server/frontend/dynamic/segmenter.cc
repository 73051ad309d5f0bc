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
constexpr int64_t kWitnessSpacingNs = 90'000'000;
// By then anything that walks or slides has shown itself.
constexpr int64_t kOnlyFarNs = 500'000'000;
// Less of the image than this is not worth another round of alignment.
constexpr double kNoticeableShare = 0.04;

// What a cell says, and how loudly.
struct Vote {
  bool moves = false;
  float weight = 0;
};

// A surface that slides along itself shows it only where its pattern changes, and so does one that
// shines. So it takes little to keep a mover from resting, and much to stir what was `still`.
Vote VoteOf(Verdict model, Verdict recent, Verdict old, float still) {
  using enum Verdict;
  const auto changed = [](Verdict verdict) { return verdict == kRecolored || verdict == kReceded; };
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
float StillnessOf(float score) { return Ramp(score, 0.45f, 0.75f); }

// Movers leave at least this much of the view to what is behind them.
float FarDepthM(const gpu::Glimpse& glimpse) {
  constexpr double kFarShare = 0.12;
  // No mover fills the view from there, and what is much farther is too noisy to go by alone.
  constexpr float kFarEnoughM = 3.5f;
  std::vector<float> depths = glimpse.depth_m.pixels;
  std::erase(depths, 0.0f);
  if (depths.empty()) return 0;
  const auto far = depths.begin() + std::lround(kFarShare * static_cast<double>(depths.size() - 1));
  std::ranges::nth_element(depths, far, std::greater());
  return std::min(*far, kFarEnoughM);
}

}  // namespace

void Segmenter::Begin(int64_t stamp_ns, const Eigen::Isometry3d& frame_T_camera) {
  // What a prediction may be off by.
  constexpr float kRoughM = 0.15f;
  const Sight last = std::exchange(now_, {stamp_ns, frame_.TakeGlimpse(device_), frame_T_camera});
  now_.clusters = Clusters::Of(now_.glimpse);
  if (stamp_ns - model_stamp_ns_ > kOldNs) model_ = nullptr;
  carried_ = CarriedPulls(last);
  // Where nothing moved so far, a reading that is far off is sooner a sign of a bad prediction.
  first_scores_ = moving_share_ > kNoticeableShare ? ScoresAt(frame_T_camera, kRoughM)
                                                   : SolveScores(now_.clusters, carried_);
  Rewind();
}

void Segmenter::Rewind() {
  judged_at_.reset();
  if (now_.scores != first_scores_ || first_scores_.empty()) Weigh(first_scores_);
}

// Each cell takes the score that its surface had in the last frame. Weights are in cells.
std::vector<Pull> Segmenter::CarriedPulls(const Sight& last) const {
  // With no other news, what is new is taken to stand still, and slowly so is the rest.
  constexpr float kClusterBias = 1;
  constexpr float kCellBias = 0.03f;
  constexpr float kCarriedWeight = 0.5f;
  constexpr float kMaxStepM = 0.15f;
  std::vector<Pull> pulls(now_.clusters.count, {kClusterBias, kClusterBias});
  const auto carry = [&](int cell, const Eigen::Vector3f& point) {
    Pull& pull = pulls[now_.clusters.of_cell[cell]];
    const int then = PixelOf(last.glimpse.camera, point);
    if (then >= 0 && last.clusters.of_cell[then] >= 0 &&
        std::abs(last.glimpse.depth_m.pixels[then] - point.z()) < kMaxStepM) {
      pull.Add(Witness::kStride * kCarriedWeight, last.scores[last.clusters.of_cell[then]]);
    } else {
      pull.Add(Witness::kStride * kCellBias, 1);
    }
  };
  ForPoints<Witness::kStride>(now_.glimpse, last.frame_T_camera.inverse() * now_.frame_T_camera,
                              carry);
  return pulls;
}

// The youngest frame of that age, or else the oldest.
std::vector<Verdict> Segmenter::Ask(int64_t age_ns, const Eigen::Isometry3d& frame_T_camera,
                                    float slack_m) const {
  if (past_.empty()) return std::vector<Verdict>(now_.clusters.of_cell.size());
  size_t chosen = past_.size() - 1;
  while (chosen > 0 && now_.stamp_ns - past_[chosen].first < age_ns) --chosen;
  return past_[chosen].second.Compare(now_.glimpse, frame_T_camera, slack_m);
}

std::vector<float> Segmenter::ScoresAt(const Eigen::Isometry3d& frame_T_camera,
                                       float slack_m) const {
  // Of a cluster's votes.
  constexpr float kDecisiveShare = 0.4f;
  std::vector<Verdict> recent;
  std::vector<Verdict> old;
  std::vector<Verdict> model(now_.clusters.of_cell.size());
  std::vector<float> still;
  tbb::parallel_invoke(
      [&] {
        recent = Ask(kRecentNs, frame_T_camera, slack_m);
        still = SolveScores(now_.clusters, carried_);
      },
      [&] { old = Ask(kOldNs, frame_T_camera, slack_m); },
      [&] {
        if (model_) model = model_->Compare(now_.glimpse, frame_T_camera, slack_m);
      });
  std::ranges::transform(still, still.begin(), StillnessOf);
  std::vector<Pull> votes(now_.clusters.count);
  for (size_t cell = 0; cell < model.size(); ++cell) {
    const int cluster = now_.clusters.of_cell[cell];
    if (cluster < 0) continue;
    const auto [moves, weight] = VoteOf(model[cell], recent[cell], old[cell], still[cluster]);
    // At a rough pose, slow movers agree too.
    if (moves || slack_m == 0) votes[cluster].Add(Witness::kStride * weight, moves ? 1 : 0);
  }
  std::vector<Pull> pulls = carried_;
  for (size_t i = 0; i < pulls.size(); ++i) {
    const auto [count, moving_count] = votes[i];
    if (count > 0) pulls[i].Add(count, 1 - Ramp(moving_count / count, 0, kDecisiveShare));
  }
  return SolveScores(now_.clusters, pulls);
}

bool Segmenter::Judge(std::shared_ptr<const Witness> model,
                      const Eigen::Isometry3d& frame_T_camera) {
  model_ = std::move(model);
  model_stamp_ns_ = now_.stamp_ns;
  judged_at_ = frame_T_camera;
  return Weigh(ScoresAt(frame_T_camera, 0)) > kNoticeableShare;
}

double Segmenter::Weigh(std::vector<float> scores) {
  now_.scores = std::move(scores);
  const std::vector<float>& depths = now_.glimpse.depth_m.pixels;
  const float far_m = trusts_only_far() ? FarDepthM(now_.glimpse) : 0;
  Image<float> stillness(now_.glimpse.camera.width, now_.glimpse.camera.height, 1);
  double moving = 0;
  double readings = 0;
  for (size_t cell = 0; cell < depths.size(); ++cell) {
    if (depths[cell] == 0) continue;
    stillness.pixels[cell] = far_m > 0 ? Ramp(depths[cell], 0.6f * far_m, 0.75f * far_m)
                                       : StillnessOf(now_.scores[now_.clusters.of_cell[cell]]);
    moving += 1 - stillness.pixels[cell];
    ++readings;
  }
  moving_share_ = moving / std::max(readings, 1.0);
  // A cell at an edge has the nearer surface, and may hide a part of a mover behind that.
  stillness = moving > 0 ? Spread(std::move(stillness), kLeast) : Image<float>();
  // Alignment shrugs off a few cells, and is quicker without weights.
  frame_.SetStillness(device_, moving_share_ > kNoticeableShare / 2 ? stillness : Image<float>());

  const Image<float> before = std::exchange(stillness_, std::move(stillness));
  const auto at = [](const Image<float>& image, size_t i) {
    return image.empty() ? 1 : image.pixels[i];
  };
  double change = 0;
  for (size_t i = 0; i < depths.size(); ++i) change += std::abs(at(before, i) - at(stillness_, i));
  return change / static_cast<double>(depths.size());
}

bool Segmenter::MayBeInverted() const {
  constexpr float kMinDepthRatio = 1.3f;
  Pull still;
  Pull stirred;
  for (size_t cell = 0; cell < now_.clusters.of_cell.size(); ++cell) {
    const int cluster = now_.clusters.of_cell[cell];
    if (cluster < 0) continue;
    const float stillness = StillnessOf(now_.scores[cluster]);
    const float z = now_.glimpse.depth_m.pixels[cell];
    still.Add(stillness, z);
    stirred.Add(std::max(StillnessOf(first_scores_[cluster]) - stillness, 0.0f), z);
  }
  return stirred.weight > kNoticeableShare * static_cast<double>(now_.clusters.of_cell.size()) &&
         stirred.weighted_target * still.weight >
             kMinDepthRatio * still.weighted_target * stirred.weight;
}

void Segmenter::TrustOnlyFar(bool only_far) {
  far_until_ns_ = only_far ? now_.stamp_ns + kOnlyFarNs : INT64_MIN;
  Weigh(now_.scores);
}

Movers Segmenter::Conclude(const Eigen::Isometry3d& frame_T_camera, bool trusted) {
  // In metres and radians.
  constexpr double kSamePose = 0.01;
  now_.frame_T_camera = frame_T_camera;
  if (!trusted) {
    Rewind();
  } else if (!judged_at_ || (judged_at_->matrix() - frame_T_camera.matrix()).norm() > kSamePose) {
    Weigh(ScoresAt(frame_T_camera, 0));
  }
  // What only the depth prior has masked is taken for moving, until it is seen not to be.
  for (size_t cell = 0; cell < stillness_.pixels.size() && trusts_only_far(); ++cell) {
    const int cluster = now_.clusters.of_cell[cell];
    if (cluster >= 0)
      now_.scores[cluster] = std::min(now_.scores[cluster], stillness_.pixels[cell]);
  }
  frame_.SetStillness(device_, stillness_);
  frame_.DropMovers(device_);
  if (trusted && (past_.empty() || now_.stamp_ns - past_.back().first >= kWitnessSpacingNs))
    past_.emplace_back(now_.stamp_ns, Witness(now_.glimpse, frame_T_camera));
  while (past_.size() > 1 && now_.stamp_ns - past_[1].first >= kOldNs) past_.pop_front();

  Movers movers{moving_share_, {now_.glimpse.camera.width, now_.glimpse.camera.height}};
  std::ranges::transform(stillness_.pixels, movers.mask.pixels.begin(), [](float stillness) {
    return static_cast<uint8_t>(std::lround(255 * (1 - stillness)));
  });
  return movers;
}

void Segmenter::Forget() {
  past_.clear();
  model_ = nullptr;
  far_until_ns_ = INT64_MIN;
  now_ = {};
  moving_share_ = 0;
}

}  // namespace voxhub
