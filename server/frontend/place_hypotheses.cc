#include "server/frontend/place_hypotheses.h"

#include <algorithm>
#include <functional>

namespace voxhub {

void PlaceHypotheses::Update(const Eigen::Isometry3d& step, const std::vector<PlaceFit>& found,
                             absl::FunctionRef<PlaceFit(const Place&)> fit_at) {
  const double step_m = PoseDistanceM(step, Eigen::Isometry3d::Identity());
  for (Hypothesis& hypothesis : hypotheses_) {
    PlaceFit& fit = hypothesis.fit;
    const Place expected{fit.place.component, fit.place.map_T_camera * step};
    const auto same = std::ranges::find_if(found, [&expected](const PlaceFit& other) {
      return other.is_good && PlaceDistanceM(other.place, expected) < kSamePlaceM;
    });
    fit = same != found.end() ? *same : fit_at(expected);
    if (!fit.is_good) fit.place = expected;
    hypothesis.unmapped_m = fit.has_overlap() ? 0 : hypothesis.unmapped_m + step_m;
  }
  Add(found);
  Prune();
}

bool PlaceHypotheses::IsRefuted(const PlaceFit& fit) const {
  return std::ranges::any_of(hypotheses_,
                             [&fit](const Hypothesis& other) { return other.fit.Refutes(fit); });
}

// A place that features have found stands even if it fits poorly, unless it is clearly worse than
// another. It might otherwise lose to its look-alike by a hair.
void PlaceHypotheses::Add(const std::vector<PlaceFit>& found) {
  const auto add = [this, &found](const PlaceFit& fit) {
    const auto is_same = [&fit](const Hypothesis& other) {
      return PlaceDistanceM(other.fit.place, fit.place) < kSamePlaceM;
    };
    const auto refutes = [&fit](const PlaceFit& other) { return other.Refutes(fit); };
    if (!std::ranges::any_of(hypotheses_, is_same) && !IsRefuted(fit) &&
        !std::ranges::any_of(found, refutes))
      hypotheses_.push_back({fit});
  };
  for (const PlaceFit& fit : found) {
    if (fit.is_conclusive) add(fit);
  }
  for (const PlaceFit& fit : found) {
    if (fit.by_features && !hypotheses_.empty()) add(fit);
  }
}

void PlaceHypotheses::Prune() {
  constexpr int kMaxRefutedFrames = 3;
  // A place that was not mapped in this direction is not refuted by that, until it stays so.
  constexpr double kMaxUnmappedM = 1.5;
  constexpr int kMaxPoorFrames = 10;
  constexpr size_t kMaxHypotheses = 8;
  for (Hypothesis& hypothesis : hypotheses_) {
    const bool is_refuted = IsRefuted(hypothesis.fit) &&
                            (hypothesis.fit.has_overlap() || hypothesis.unmapped_m > kMaxUnmappedM);
    hypothesis.refuted_frames = std::max(hypothesis.refuted_frames + (is_refuted ? 1 : -1), 0);
    hypothesis.good_frames += hypothesis.fit.is_good && !is_refuted ? 1 : 0;
  }
  const bool has_good = std::ranges::any_of(hypotheses_, &PlaceFit::is_good, &Hypothesis::fit);
  poor_frames_ = has_good ? 0 : poor_frames_ + 1;
  // If they went one by one, the last would win for no reason.
  if (poor_frames_ >= kMaxPoorFrames) return Clear();

  std::ranges::stable_sort(hypotheses_, std::greater(), &Hypothesis::good_frames);
  std::vector<Hypothesis> kept;
  for (const Hypothesis& hypothesis : hypotheses_) {
    const auto is_same = [&hypothesis](const Hypothesis& other) {
      return PlaceDistanceM(other.fit.place, hypothesis.fit.place) < kSamePlaceM;
    };
    if (hypothesis.refuted_frames < kMaxRefutedFrames && kept.size() < kMaxHypotheses &&
        std::ranges::none_of(kept, is_same))
      kept.push_back(hypothesis);
  }
  hypotheses_ = std::move(kept);
}

std::vector<PlaceFit> PlaceHypotheses::fits() const {
  std::vector<PlaceFit> fits(hypotheses_.size());
  std::ranges::transform(hypotheses_, fits.begin(), &Hypothesis::fit);
  return fits;
}

std::optional<PlaceFit> PlaceHypotheses::Winner(const std::optional<Prior>& prior) const {
  // Each frame is searched, so a look-alike has had this many chances to be found.
  constexpr int kMinGoodFrames = 3;
  constexpr int kMinGoodFramesAgainstPrior = 6;
  const auto is_admitted = [&prior](const Hypothesis& hypothesis) {
    return prior && prior->Admits(hypothesis.fit);
  };
  const auto admitted = std::ranges::find_if(hypotheses_, is_admitted);
  const bool by_prior = admitted != hypotheses_.end();
  if ((by_prior ? std::ranges::count_if(hypotheses_, is_admitted) : std::ssize(hypotheses_)) != 1)
    return std::nullopt;
  const Hypothesis& only = by_prior ? *admitted : hypotheses_.front();
  const int needed = prior && !by_prior ? kMinGoodFramesAgainstPrior : kMinGoodFrames;
  if (!only.fit.is_good || only.refuted_frames > 0 || only.good_frames < needed)
    return std::nullopt;
  return only.fit;
}

}  // namespace voxhub
