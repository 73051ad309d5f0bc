#include "server/backend/pose_graph/loop_consistency.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <span>

#include "server/backend/pose_graph/spanning_tree_covariance.h"

namespace voxhub::graph {
namespace {

// Two false loops agree by chance now and then, but three hardly ever.
constexpr size_t kMinParty = 3;
// Loops belong together if the ways between their ends turn by no more than this variance, or by
// no more than that of so many of their own kind.
constexpr double kPartyTurnVariance = 0.02 * 0.02;
constexpr double kPartyLinks = 12;
// Beyond this variance the covariance of a way, which is linear, tells nothing.
constexpr double kMaxTurnVariance = 0.3 * 0.3;
// Real drift is partly systematic, and so grows faster than its covariance.
constexpr double kDriftAllowance = 2;

template <int kDim>
class Jury {
 public:
  explicit Jury(const PoseGraph<kDim>& graph)
      : graph_(graph), reckoning_(graph, SpanningForest::OfSureLinks(graph, graph.fixed)) {}

  std::vector<Verdict> Verdicts() const {
    std::vector<Verdict> verdicts(graph_.links.size(), Verdict::kUnheard);
    std::vector<Loop> plausible;
    // Once submaps have merged, sure links go all round a ring. A forest cuts that opposite its
    // root, and knows nothing of a loop across the cut. So a new loop is also heard from the far
    // side.
    std::optional<DeadReckoning<kDim>> from_afar;
    for (int i = 0; i < std::ssize(graph_.links); ++i) {
      const Trust trust = graph_.links[i].trust;
      if (trust != Trust::kAccepted && trust != Trust::kDoubted) continue;
      const Loop loop = LoopOf(i);
      const bool doubted = trust == Trust::kDoubted;
      if (doubted && !from_afar)
        from_afar.emplace(graph_,
                          SpanningForest::OfSureLinks(graph_, reckoning_.forest().FarEnds()));
      if (IsPlausible(loop, reckoning_) && (!doubted || IsPlausible(loop, *from_afar))) {
        plausible.push_back(loop);
      } else {
        verdicts[i] = doubted ? Verdict::kAbsurd : Verdict::kOverruled;
      }
    }
    std::vector<Party> parties = FormParties(std::move(plausible));
    std::erase_if(parties, [](const Party& party) { return party.size() < kMinParty; });
    std::ranges::stable_sort(parties, std::greater<>(), &Party::size);

    std::vector<const Party*> winners;
    for (const Party& party : parties) {
      const auto contradicts = [&](const Party* winner) { return Contradict(party, *winner); };
      const bool wins = std::ranges::none_of(winners, contradicts);
      if (wins) winners.push_back(&party);
      for (const Loop& loop : party)
        verdicts[loop.link] = wins ? Verdict::kBelieved : Verdict::kOverruled;
    }
    return verdicts;
  }

  // By the cycles that neighbouring loops make.
  double NoiseScale() const {
    constexpr int kNeighbours = 10;
    constexpr size_t kMinCycles = 20;
    std::vector<Loop> loops;
    for (int i = 0; i < std::ssize(graph_.links); ++i) {
      if (graph_.links[i].trust != Trust::kSure) loops.push_back(LoopOf(i));
    }
    SortByEnd(loops);
    std::vector<std::pair<double, double>> cycles;  // Turn variance, and chi-square.
    for (int i = 1; i < std::ssize(loops); ++i) {
      const auto variance = [&](const Loop& other) { return TurnVariance(other, loops[i]); };
      const Loop& nearest = *std::ranges::min_element(
          std::span(loops).first(i).last(std::min(i, kNeighbours)), {}, variance);
      if (std::isfinite(variance(nearest)))
        cycles.emplace_back(variance(nearest), Discord(nearest, loops[i]));
    }
    if (cycles.size() < kMinCycles) return 1;
    // The shorter half, in which few are false.
    std::ranges::sort(cycles);
    cycles.resize(cycles.size() / 2);
    std::ranges::sort(cycles, {}, &std::pair<double, double>::second);
    return cycles[cycles.size() * 3 / 4].second / Pose::kFreedoms;
  }

 private:
  using Pose = Rigid<kDim>;
  using Matrix = typename Pose::Matrix;

  // A link, turned so that it leads onward.
  struct Loop {
    int link = 0;
    int from = 0;
    int to = 0;
    Pose from_T_to;
    Matrix covariance;
    double turn_variance = 0;
  };
  using Party = std::vector<Loop>;

  static Matrix Carried(const Pose& a_T_b, const Matrix& covariance) {
    const Matrix adjoint = a_T_b.Adjoint();
    return adjoint * covariance * adjoint.transpose();
  }

  void SortByEnd(std::vector<Loop>& loops) const {
    std::ranges::stable_sort(loops, {}, [this](const Loop& l) { return reckoning_.Rank(l.to); });
  }

  Loop LoopOf(int index) const {
    const Link<kDim>& link = graph_.links[index];
    Loop loop{index,
              link.from,
              link.to,
              link.from_T_to,
              CovarianceOf(link.information),
              Variances::Of(link).rotation};
    if (reckoning_.Rank(loop.from) > reckoning_.Rank(loop.to)) {
      std::swap(loop.from, loop.to);
      loop.covariance = Carried(loop.from_T_to, loop.covariance);
      loop.from_T_to = loop.from_T_to.inverse();
    }
    return loop;
  }

  static bool IsPlausible(const Loop& loop, const DeadReckoning<kDim>& reckoning) {
    if (!reckoning.Joined(loop.from, loop.to) ||
        reckoning.TurnVariance(loop.from, loop.to) > kMaxTurnVariance) {
      return true;
    }
    return ChiSquareOf(
               loop.from_T_to.To(reckoning.Between(loop.from, loop.to)),
               loop.covariance + kDriftAllowance * reckoning.Covariance(loop.from, loop.to)) <
           kMaxChiSquare<kDim>;
  }

  // Of the two ways that make a cycle with two loops.
  double TurnVariance(const Loop& a, const Loop& b) const {
    if (!reckoning_.Joined(a.from, b.from) || !reckoning_.Joined(a.to, b.to)) return INFINITY;
    return reckoning_.TurnVariance(a.from, b.from) + reckoning_.TurnVariance(a.to, b.to);
  }

  bool Agree(const Loop& a, const Loop& b) const { return Discord(a, b) < kMaxChiSquare<kDim>; }

  // The chi-square of going from the start of `b` to its end by way of `a`.
  double Discord(const Loop& a, const Loop& b) const {
    const Pose end_T_a = reckoning_.Between(b.to, a.to);
    const Matrix ways =
        Carried(end_T_a * a.from_T_to.inverse(), reckoning_.Covariance(b.from, a.from)) +
        reckoning_.Covariance(a.to, b.to);
    return ChiSquareOf(
        b.from_T_to.To(reckoning_.Between(b.from, a.from) * a.from_T_to * end_T_a.inverse()),
        b.covariance + Carried(end_T_a, a.covariance) + kDriftAllowance * ways);
  }

  std::vector<Party> FormParties(std::vector<Loop> loops) const {
    SortByEnd(loops);
    std::vector<Party> parties;
    for (const Loop& loop : loops) {
      const double reach =
          std::clamp(kPartyLinks * loop.turn_variance, kPartyTurnVariance, kMaxTurnVariance);
      const auto own = std::find_if(parties.rbegin(), parties.rend(), [&](const Party& party) {
        return TurnVariance(party.back(), loop) < reach && Agree(party.back(), loop);
      });
      (own == parties.rend() ? parties.emplace_back() : *own).push_back(loop);
    }
    return parties;
  }

  // By the pair of their members that make the most telling cycle.
  bool Contradict(const Party& a, const Party& b) const {
    const auto spokesmen = [](const Party& p) {
      return std::array{&p.front(), &p[p.size() / 2], &p.back()};
    };
    double least = kMaxTurnVariance;
    std::pair<const Loop*, const Loop*> best;
    for (const Loop* one : spokesmen(a)) {
      for (const Loop* other : spokesmen(b)) {
        if (const double variance = TurnVariance(*one, *other); variance < least) {
          least = variance;
          best = {one, other};
        }
      }
    }
    return best.first != nullptr && !Agree(*best.first, *best.second);
  }

  const PoseGraph<kDim>& graph_;
  const DeadReckoning<kDim> reckoning_;
};

}  // namespace

template <int kDim>
std::vector<Verdict> JudgeLoops(const PoseGraph<kDim>& graph) {
  return Jury<kDim>(graph).Verdicts();
}

template <int kDim>
double NoiseScale(const PoseGraph<kDim>& graph) {
  return Jury<kDim>(graph).NoiseScale();
}

template double NoiseScale(const PoseGraph<2>&);
template double NoiseScale(const PoseGraph<3>&);
template std::vector<Verdict> JudgeLoops(const PoseGraph<2>&);
template std::vector<Verdict> JudgeLoops(const PoseGraph<3>&);

}  // namespace voxhub::graph
