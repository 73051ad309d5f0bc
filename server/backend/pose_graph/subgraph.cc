#include "server/backend/pose_graph/subgraph.h"

#include <algorithm>
#include <map>
#include <vector>

#include "server/backend/pose_graph/constraint_error.h"
#include "server/backend/pose_graph/constraint_noise.h"
#include "server/backend/pose_graph/optimizer.h"
#include "server/geometry/se3.h"

namespace voxhub::graph {
namespace {

bool Connects(const MapGraph::Edge& edge) { return edge.is_active && !IsUpright(edge.id.kind); }

// Returns the ends of the constraints, and the nodes up to two steps from them. Those steps lead
// from a keyframe to its submap, and on to all the other keyframes of that.
std::set<NodeId> NodesAround(const MapGraph& graph, std::span<const ConstraintId> constraints) {
  std::set<NodeId> nodes;
  for (const ConstraintId& id : constraints) nodes.insert({id.from, id.to});
  for (int step = 0; step < 2; ++step) {
    for (const NodeId node : std::vector(nodes.begin(), nodes.end())) {
      if (node.kind == NodeId::Kind::kOrigin) continue;
      for (const MapGraph::Edge& edge : graph.EdgesAt(node)) {
        if (Connects(edge)) nodes.insert(edge.other);
      }
    }
  }
  return nodes;
}

std::set<NodeId> AllNodes(const MapGraph& graph) {
  std::set<NodeId> nodes;
  for (const auto& [node, pose] : graph.poses()) nodes.insert(nodes.end(), node);
  return nodes;
}

// This is a least-squares problem over some nodes of a map's graph. A variable is either one node,
// or a body of nodes that moves rigidly with the first of them.
class Subproblem {
 public:
  enum class Rest { kFixed, kRigid };

  Subproblem(MapGraph& graph, const std::set<NodeId>& free, Rest rest) : graph_(graph) {
    for (const NodeId node : free) AddVariable(node);
    for (const NodeId node : free) {
      for (const MapGraph::Edge& edge : graph.EdgesAt(node)) {
        if (!Connects(edge) || variables_.contains(edge.other)) continue;
        rest == Rest::kRigid ? AddBody(edge.other) : Fix(edge.other);
      }
    }
    for (const auto& [trajectory, component] : graph.Components()) {
      if (trajectory == component && variables_.contains(NodeId::Of(trajectory)))
        Fix(NodeId::Of(trajectory));
    }
    for (const NodeId node : free) {
      for (const MapGraph::Edge& edge : graph.EdgesAt(node)) {
        if (edge.is_active && (edge.id.to == node || !free.contains(edge.other)))
          AddConstraint(edge.id);
      }
    }
    if (rest == Rest::kRigid) HoldBodiesUpright(free);
  }

  PoseGraph<3>& problem() { return problem_; }

  // Returns by how much the cost has risen over that without the loops.
  double CloseLoops(std::span<const ConstraintId> loops) {
    const std::set<ConstraintId> ids(loops.begin(), loops.end());
    std::vector<bool> is_new;
    double cost_before = 0;
    for (size_t i = 0; i < ids_.size(); ++i) {
      is_new.push_back(ids.contains(ids_[i]));
      if (!is_new.back()) cost_before += ChiSquare(problem_, problem_.constraints[i]);
    }
    CloseNewLoops(problem_, is_new);
    return ChiSquare(problem_) - cost_before;
  }

  // Each landmark becomes a variable, whose rotation is held only so that it has a value.
  void AddLandmarks(const std::vector<Landmark>& landmarks) {
    const std::map<TrajectoryId, TrajectoryId> components = graph_.Components();
    const int site = AddFreePose(Eigen::Isometry3d::Identity());
    problem_.fixed.push_back(site);
    std::set<TrajectoryId> with_priors;
    for (const Landmark& landmark : landmarks) {
      const Eigen::Isometry3d pose(Eigen::Translation3d(landmark.PositionIn(graph_)));
      const int variable = AddFreePose(pose);
      for (const auto& [node, point, sigma_m] : landmark.sightings) {
        Eigen::Isometry3d node_T_landmark = graph_.poses().at(node).inverse() * pose;
        node_T_landmark.translation() = point;
        AddDiagonal(variables_.at(node), variable, node_T_landmark, PerAxis(sigma_m, kFreeSigma));
      }
      if (!landmark.prior) continue;
      Vector6d sigmas = PerAxis(0, kFreeSigma);
      sigmas.head<3>() = landmark.prior->sigma_m;
      AddDiagonal(site, variable, Eigen::Isometry3d(Eigen::Translation3d(landmark.prior->position)),
                  sigmas);
      if (landmark.prior->is_robust)
        problem_.constraints.back().status = ConstraintStatus::kAccepted;
      with_priors.insert(components.at(graph_.TrajectoryOf(landmark.sightings.front().node)));
    }
    for (const auto& [trajectory, component] : components) {
      if (with_priors.contains(component)) TieOriginToSite(trajectory, site);
    }
  }

  void MoveNodes() {
    // Readers are not to be told of rounding.
    constexpr double kNegligibleM = 1e-7;
    std::vector<std::optional<Eigen::Isometry3d>> motions(firsts_.size());
    for (size_t i = 0; i < firsts_.size(); ++i) {
      const Eigen::Isometry3d& before = graph_.poses().at(firsts_[i]);
      const Eigen::Isometry3d after = ToIsometry(problem_.poses[i]);
      if (PoseDistanceM(before, after) > kNegligibleM) motions[i] = after * before.inverse();
    }
    for (const auto& [node, variable] : variables_) {
      if (const auto& motion = motions[variable])
        graph_.SetPose(node, Normalized(*motion * graph_.poses().at(node)));
    }
  }

 private:
  static constexpr double kFreeSigma = 10;

  // These come after all variables of nodes.
  int AddFreePose(const Eigen::Isometry3d& pose) {
    problem_.poses.push_back(ToSE3(pose));
    return static_cast<int>(problem_.poses.size()) - 1;
  }

  void AddDiagonal(int from, int to, const Eigen::Isometry3d& from_T_to, const Vector6d& sigmas) {
    problem_.constraints.push_back({from, to, ConstraintStatus::kCertain, ToSE3(from_T_to),
                                    sigmas.cwiseAbs2().cwiseInverse().cast<float>().asDiagonal()});
  }

  // The origin is then no longer fixed. One that is levelled stays so.
  void TieOriginToSite(TrajectoryId trajectory, int site) {
    constexpr double kLevelSigmaRad = 0.005;
    const int origin = variables_.at(NodeId::Of(trajectory));
    std::erase(problem_.fixed, origin);
    Eigen::Isometry3d pose = graph_.PoseOf(trajectory);
    Vector6d sigmas = PerAxis(kFreeSigma, kFreeSigma);
    if (IsLevelled(graph_, trajectory)) {
      pose.linear() = ExpSO3(pose.linear().col(2).cross(Eigen::Vector3d::UnitZ())) * pose.linear();
      sigmas.segment<2>(3).setConstant(kLevelSigmaRad);
    }
    AddDiagonal(site, origin, pose, sigmas);
  }

  int AddVariable(NodeId node) {
    const auto [entry, is_new] = variables_.try_emplace(node, firsts_.size());
    if (is_new) {
      firsts_.push_back(node);
      problem_.poses.push_back(ToSE3(graph_.poses().at(node)));
    }
    return entry->second;
  }

  void Fix(NodeId node) { problem_.fixed.push_back(AddVariable(node)); }

  void AddBody(NodeId first) {
    const int variable = AddVariable(first);
    for (std::vector<NodeId> open = {first}; !open.empty();) {
      const NodeId node = open.back();
      open.pop_back();
      for (const MapGraph::Edge& edge : graph_.EdgesAt(node)) {
        if (Connects(edge) && variables_.try_emplace(edge.other, variable).second)
          open.push_back(edge.other);
      }
    }
  }

  // A body's upright constraints all say much the same, so one stands for several.
  void HoldBodiesUpright(const std::set<NodeId>& free) {
    constexpr int kStride = 16;
    for (int count = 0; const auto& [node, variable] : variables_) {
      if (++count % kStride != 0 || free.contains(node)) continue;
      for (const MapGraph::Edge& edge : graph_.EdgesAt(node)) {
        if (IsUpright(edge.id.kind)) AddConstraint(edge.id, kStride);
      }
    }
  }

  void AddConstraint(const ConstraintId& id, double weight = 1) {
    if (!variables_.contains(id.from)) Fix(id.from);
    const int from = variables_.at(id.from);
    const int to = variables_.at(id.to);
    if (from == to) return;
    ConstraintRecord constraint = graph_.constraints().at(id);
    constraint.information = weight * InformationOf(constraint);
    if (firsts_[from] != id.from || firsts_[to] != id.to)
      constraint = graph_.Moved(constraint, graph_.poses().at(firsts_[from]),
                                graph_.poses().at(firsts_[to]));
    const bool is_loop = constraint.status == ConstraintStatus::kAccepted;
    problem_.constraints.push_back(
        {from, to, is_loop ? constraint.status : ConstraintStatus::kCertain,
         ToSE3(constraint.from_T_to), constraint.information.cast<float>()});
    ids_.push_back(id);
  }

  // Tracking used the same images as bundle adjustment, with a calibration that was still settling.
  // So where that has been run, a step of tracking counts as no better than a pair's images.
  Matrix6d InformationOf(const ConstraintRecord& constraint) const {
    const ConstraintId& id = constraint.id;
    const bool is_adjusted = id.kind == ConstraintKind::kOdometry &&
                             id.from.kind == NodeId::Kind::kKeyframe &&
                             graph_.HasConstraint(id.to, ConstraintKind::kBundle);
    const Matrix6d information = InformationInUse(constraint);
    return is_adjusted ? InflateCovariance(information, DiagonalCovariance(0.004, 0.003))
                       : information;
  }

  MapGraph& graph_;
  PoseGraph<3> problem_;
  std::map<NodeId, int> variables_;
  std::vector<NodeId> firsts_;     // There is one for each variable.
  std::vector<ConstraintId> ids_;  // There is one for each constraint of the problem.
};

}  // namespace

double ChiSquareIn(const MapGraph& graph, const ConstraintRecord& constraint) {
  const Vector6d error = ErrorOf(
      ToSE3(constraint.from_T_to.inverse() * graph.poses().at(constraint.id.from).inverse() *
            graph.poses().at(constraint.id.to)));
  return error.dot(constraint.information * error);
}

void SolveWholeGraph(MapGraph& graph, const std::vector<Landmark>& landmarks) {
  const AlignedLandmarks aligned = AlignToPriors(graph, landmarks);
  Subproblem all(graph, AllNodes(graph), Subproblem::Rest::kFixed);
  if (!aligned.landmarks.empty()) all.AddLandmarks(aligned.landmarks);
  OptimizeLocally(all.problem());
  all.MoveNodes();
}

void SolveWithNew(MapGraph& graph, std::span<const ConstraintId> constraints) {
  Subproblem all(graph, AllNodes(graph), Subproblem::Rest::kFixed);
  all.CloseLoops(constraints);
  all.MoveNodes();
}

void SolveFromScratch(MapGraph& graph) {
  Subproblem all(graph, AllNodes(graph), Subproblem::Rest::kFixed);
  CloseNewLoops(all.problem(), std::vector<bool>(all.problem().constraints.size(), true));
  all.MoveNodes();
}

std::set<NodeId> SolveNear(MapGraph& graph, std::span<const ConstraintId> loops) {
  std::set<NodeId> free = NodesAround(graph, loops);
  Subproblem near(graph, free, Subproblem::Rest::kFixed);
  OptimizeLocally(near.problem());
  near.MoveNodes();
  return free;
}

std::set<NodeId> SolveCycle(MapGraph& graph, std::span<const ConstraintId> loops,
                            std::span<const ConstraintId> cycle, double expected_cost) {
  std::vector<ConstraintId> concerned(cycle.begin(), cycle.end());
  concerned.insert(concerned.end(), loops.begin(), loops.end());
  std::set<NodeId> free = NodesAround(graph, concerned);
  Subproblem part(graph, free, Subproblem::Rest::kRigid);
  const double cost = part.CloseLoops(loops);
  if (cost <= expected_cost) {
    part.MoveNodes();
    return free;
  }
  free = AllNodes(graph);
  Subproblem all(graph, free, Subproblem::Rest::kFixed);
  all.CloseLoops(loops);
  all.MoveNodes();
  return free;
}

}  // namespace voxhub::graph
