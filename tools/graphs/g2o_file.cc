#include "tools/graphs/g2o_file.h"

#include <algorithm>
#include <array>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/backend/pose_graph/spanning_forest.h"
#include "tools/graphs/g2o_line.h"

namespace voxhub {
namespace {

template <int kDim>
class Parser {
 public:
  explicit Parser(absl::string_view text) : text_(text) {}

  absl::StatusOr<G2oFile> Parse(const std::string& name) && {
    // No more than this many, and what is not used is never touched.
    graph_.constraints.reserve(
        std::min<size_t>(std::ranges::count(text_, '\n') + 1, text_.size() / 30));
    int64_t number = 0;
    for (const absl::string_view line : absl::StrSplit(text_, '\n')) {
      ++number;
      if (const absl::Status status = ParseLine(line); !status.ok()) {
        return Within(absl::StrCat(name, ":", number), status);
      }
    }
    if (graph_.constraints.empty())
      return Invalid(name, " has no line that starts with EDGE_SE2 or EDGE_SE3:QUAT");
    NumberNodes();
    RETURN_IF_ERROR(Within(name, CheckConnected()));
    RETURN_IF_ERROR(Within(name, PlaceNodes()));
    file_.graph = std::move(graph_);
    return std::move(file_);
  }

 private:
  absl::Status ParseLine(absl::string_view text) {
    G2oLine line(text);
    const absl::string_view tag = line.Word();
    // No kind of edge that is known here refers to a parameter.
    if (tag.empty() || absl::StartsWith(tag, "PARAMS_")) return absl::OkStatus();
    if (tag == kG2oEdge<kDim>) {
      RETURN_IF_ERROR(ParseEdge(line));
      file_.edge_lines.push_back(text);
    } else if (tag == kG2oVertex<kDim>) {
      ASSIGN_OR_RETURN(vertices_.emplace_back().first, line.Id());
      ASSIGN_OR_RETURN(vertices_.back().second, line.Pose<kDim>());
    } else if (tag == "FIX") {
      while (!line.AtEnd()) {
        ASSIGN_OR_RETURN(fixed_.emplace_back(), line.Id());
      }
    } else if (tag == kG2oEdge<5 - kDim> || tag == kG2oVertex<5 - kDim>) {
      return Invalid(tag, " stands in a ", kDim, "D graph; a file is all 2D or all 3D");
    } else {
      return Invalid("'", tag.substr(0, 40), "' is no kind of line that is known; those are ",
                     kG2oVertex<kDim>, ", ", kG2oEdge<kDim>, " and FIX");
    }
    if (line.AtEnd()) return absl::OkStatus();
    return Invalid("'", line.Word().substr(0, 40), "' follows the last number of ", tag);
  }

  absl::Status ParseEdge(G2oLine& line) {
    std::array<int64_t, 2>& ends = ends_.emplace_back();
    for (int64_t& end : ends) {
      ASSIGN_OR_RETURN(end, line.Id());
    }
    if (ends[0] == ends[1]) return Invalid("the edge joins vertex ", ends[0], " to itself");
    graph::Constraint<kDim>& constraint = graph_.constraints.emplace_back();
    ASSIGN_OR_RETURN(constraint.from_T_to, line.Pose<kDim>());
    return line.ReadInformation(constraint);
  }

  // Or -1.
  int NodeOf(int64_t id) const {
    const std::vector<int64_t>& ids = file_.ids;
    // Most files count up with no gaps.
    const uint64_t guess = static_cast<uint64_t>(id) - static_cast<uint64_t>(ids.front());
    if (guess < ids.size() && ids[guess] == id) return static_cast<int>(guess);
    const auto found = std::ranges::lower_bound(ids, id);
    return found != ids.end() && *found == id ? static_cast<int>(found - ids.begin()) : -1;
  }

  void NumberNodes() {
    std::vector<int64_t>& ids = file_.ids;
    for (const auto& [id, pose] : vertices_) ids.push_back(id);
    for (const auto& ends : ends_) ids.insert(ids.end(), ends.begin(), ends.end());
    std::ranges::stable_sort(ids);
    ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
    ids.shrink_to_fit();
    graph_.poses.resize(ids.size());
    for (size_t i = 0; i < ends_.size(); ++i) {
      graph::Constraint<kDim>& constraint = graph_.constraints[i];
      constraint.from = NodeOf(ends_[i][0]);
      constraint.to = NodeOf(ends_[i][1]);
      if (std::abs(constraint.to - constraint.from) != 1)
        constraint.status = ConstraintStatus::kAccepted;
    }
  }

  absl::Status CheckConnected() {
    forest_ = graph::SpanningForest::Of(graph_, [this](int constraint) {
      return graph_.constraints[constraint].status != ConstraintStatus::kCertain;
    });
    const auto is_apart = [](const auto& node) { return node.root != 0; };
    const auto apart = std::ranges::find_if(forest_.nodes, is_apart);
    if (apart == forest_.nodes.end()) return absl::OkStatus();
    return Invalid("the graph is disconnected: no edges lead from vertex ", file_.ids[0],
                   " to vertex ", file_.ids[apart - forest_.nodes.begin()], " (",
                   std::ranges::count_if(forest_.nodes, is_apart), " of ", file_.ids.size(),
                   " vertices are cut off); add an edge, or optimize the parts apart");
  }

  absl::Status PlaceNodes() {
    std::vector<bool> placed(graph_.poses.size());
    for (const auto& [id, pose] : vertices_) {
      const int node = NodeOf(id);
      if (placed[node]) return Invalid("vertex ", id, " has more than one line");
      placed[node] = true;
      graph_.poses[node] = pose;
    }
    for (const int node : forest_.order) {
      const int parent = forest_.nodes[node].parent;
      if (placed[node] || parent < 0) continue;
      graph_.poses[node] = graph_.poses[parent] * forest_.ParentFromNode(graph_, node);
    }
    for (const int64_t id : fixed_) {
      if (NodeOf(id) < 0) return Invalid("FIX names vertex ", id, ", which the graph lacks");
      graph_.fixed.push_back(NodeOf(id));
    }
    return absl::OkStatus();
  }

  absl::string_view text_;
  std::vector<std::pair<int64_t, SE<kDim>>> vertices_;
  std::vector<std::array<int64_t, 2>> ends_;
  std::vector<int64_t> fixed_;
  graph::PoseGraph<kDim> graph_;
  graph::SpanningForest forest_;
  G2oFile file_;
};

template <int kDim>
std::string Format(const G2oFile& file, const graph::PoseGraph<kDim>& graph) {
  constexpr size_t kMaxVertexBytes = 32 * (kDim == 2 ? 4 : 7);
  size_t bytes = kMaxVertexBytes * file.ids.size();
  for (const absl::string_view line : file.edge_lines) bytes += line.size() + 1;
  std::string text;
  text.reserve(bytes);
  for (size_t i = 0; i < file.ids.size(); ++i) AppendG2oVertex(file.ids[i], graph.poses[i], text);
  for (const int node : graph.fixed) absl::StrAppend(&text, "FIX ", file.ids[node], "\n");
  for (size_t i = 0; i < graph.constraints.size(); ++i) {
    absl::StrAppend(&text, graph.constraints[i].is_active() ? "" : "#WITHDRAWN_",
                    file.edge_lines[i], "\n");
  }
  return text;
}

}  // namespace

absl::StatusOr<G2oFile> ParseG2o(absl::string_view text, const std::string& name) {
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    const absl::string_view tag = G2oLine(line).Word();
    if (absl::StartsWith(tag, "PARAMS_")) continue;
    if (absl::StrContains(tag, "SE3")) return Parser<3>(text).Parse(name);
    if (absl::StrContains(tag, "SE2")) break;
  }
  return Parser<2>(text).Parse(name);
}

std::string FormatG2o(const G2oFile& file) {
  return std::visit([&file](const auto& graph) { return Format(file, graph); }, file.graph);
}

}  // namespace voxhub
