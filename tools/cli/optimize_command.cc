#include <algorithm>
#include <chrono>

#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "server/backend/pose_graph/constraint_error.h"
#include "server/backend/pose_graph/optimizer.h"
#include "tools/cli/commands.h"
#include "tools/graphs/g2o_file.h"
#include "tools/recording/files.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

template <int kDim>
void OptimizeAndReport(graph::PoseGraph<kDim>& graph, const OptimizeArguments& arguments) {
  absl::PrintF("%dD graph of %d poses and %d edges\ncost before  %.8g\n", kDim, graph.poses.size(),
               graph.constraints.size(), ChiSquare(graph));
  const auto start = std::chrono::steady_clock::now();
  const graph::OptimizerSummary summary = Optimize(graph, {.trust_loops = arguments.trust_loops});
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
  absl::PrintF("cost after   %.8g\n%.3f s; iterations of %s: %d\n", ChiSquare(graph),
               elapsed.count(), summary.by_ceres ? "Ceres" : "Graph-Seidel", summary.iterations);
  const auto withdrawn =
      std::ranges::count(graph.constraints, false, &graph::Constraint<kDim>::is_active);
  if (withdrawn == 0) return;
  absl::PrintF(
      "Loops withdrawn as false: %d. They are comments in the result, and no part of its cost; "
      "--trust-loops keeps them.\n",
      withdrawn);
}

}  // namespace

absl::Status RunOptimize(const OptimizeArguments& arguments) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(arguments.input));
  ASSIGN_OR_RETURN(G2oFile file, ParseG2o(text, arguments.input));
  std::visit([&arguments](auto& graph) { OptimizeAndReport(graph, arguments); }, file.graph);
  return WriteFile(arguments.output, FormatG2o(file));
}

}  // namespace voxhub
