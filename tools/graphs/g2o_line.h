// One line of a g2o file.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub {

template <int kDim>
inline constexpr absl::string_view kG2oVertex = kDim == 2 ? "VERTEX_SE2" : "VERTEX_SE3:QUAT";
template <int kDim>
inline constexpr absl::string_view kG2oEdge = kDim == 2 ? "EDGE_SE2" : "EDGE_SE3:QUAT";

// Hands out the fields from left to right.
class G2oLine {
 public:
  explicit G2oLine(absl::string_view text) : rest_(text) {}

  // Empty at the end of the line, and at a comment.
  absl::string_view Word();
  bool AtEnd() const { return G2oLine(*this).Word().empty(); }

  absl::StatusOr<int64_t> Id();
  template <int kDim>
  absl::StatusOr<SE<kDim>> Pose();
  // From its upper triangle.
  template <int kDim>
  absl::Status ReadInformation(graph::Constraint<kDim>& constraint);

 private:
  absl::Status ReadNumbers(double* numbers, int count, const char* what);

  absl::string_view rest_;
};

template <>
absl::StatusOr<SE2> G2oLine::Pose<2>();
template <>
absl::StatusOr<SE3> G2oLine::Pose<3>();

template <int kDim>
void AppendG2oVertex(int64_t id, const SE<kDim>& pose, std::string& text);

}  // namespace voxhub
