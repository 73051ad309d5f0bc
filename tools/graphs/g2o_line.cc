#include "tools/graphs/g2o_line.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "absl/strings/str_replace.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

// Far beyond any map, and its square still fits a double with room to spare.
constexpr double kMaxMagnitude = 1e30;

template <typename Number>
bool Parse(absl::string_view word, Number& number) {
  if (word.size() > 1 && word[0] == '+') word.remove_prefix(1);
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  return error == std::errc() && end == word.end();
}

template <typename Number>
void Append(Number number, std::string& text) {
  std::array<char, 32> digits{' '};
  text.append(digits.data(), std::to_chars(digits.data() + 1, digits.end(), number).ptr);
}

}  // namespace

absl::string_view G2oLine::Word() {
  const auto is_gap = [](char c) {
    return c == ' ' || c == '\t' || c == '\r' || c == ';' || c == '"';
  };
  const char* first = std::find_if_not(rest_.begin(), rest_.end(), is_gap);
  const char* last =
      std::find_if(first, rest_.end(), [&](char c) { return is_gap(c) || c == '#'; });
  rest_.remove_prefix(last - rest_.begin());
  return {first, static_cast<size_t>(last - first)};
}

absl::StatusOr<int64_t> G2oLine::Id() {
  const absl::string_view word = Word();
  if (word.empty()) return Invalid("a vertex id is missing");
  if (int64_t id = 0; Parse(word, id)) return id;
  return Invalid("'", word.substr(0, 40), "' is not a vertex id");
}

absl::Status G2oLine::ReadNumbers(double* numbers, int count, const char* what) {
  for (int i = 0; i < count; ++i) {
    const absl::string_view word = Word();
    if (word.empty()) return Invalid(what, " has ", i, " of its ", count, " numbers");
    const bool parsed =
        Parse(word, numbers[i]) ||
        Parse(absl::StrReplaceAll(word, {{",", "."}, {"\xe2\x88\x92", "-"}}), numbers[i]);
    if (!parsed || !(std::abs(numbers[i]) < kMaxMagnitude)) {
      return Invalid("'", word.substr(0, 40), "' in ", what, " is not a finite number");
    }
  }
  return absl::OkStatus();
}

template <>
absl::StatusOr<SE2> G2oLine::Pose<2>() {
  Eigen::Vector3d numbers;
  RETURN_IF_ERROR(ReadNumbers(numbers.data(), 3, "the pose"));
  return SE2::Retract(numbers);
}

template <>
absl::StatusOr<SE3> G2oLine::Pose<3>() {
  std::array<double, 7> numbers{};
  RETURN_IF_ERROR(ReadNumbers(numbers.data(), 7, "the pose"));
  const Eigen::Quaterniond rotation(&numbers[3]);
  if (std::abs(rotation.norm() - 1) > 0.02) {
    return Invalid("the quaternion has norm ", rotation.norm(), "; it must be 1");
  }
  return SE3{Eigen::Vector3d(numbers.data()), SO3(rotation.normalized())};
}

template <int kDim>
absl::Status G2oLine::ReadInformation(graph::Constraint<kDim>& constraint) {
  constexpr int kSide = graph::Constraint<kDim>::kDof;
  std::array<double, kSide*(kSide + 1) / 2> triangle{};
  RETURN_IF_ERROR(ReadNumbers(triangle.data(), triangle.size(), "the information matrix"));
  Eigen::Matrix<double, kSide, kSide> matrix;
  auto number = triangle.begin();
  for (int row = 0; row < kSide; ++row) {
    for (int column = row; column < kSide; ++column)
      matrix(row, column) = matrix(column, row) = *number++;
  }
  constraint.information = matrix.template cast<float>();
  // A singular one is allowed, as its digits were rounded.
  matrix.diagonal().array() += 1e-5 * matrix.diagonal().maxCoeff();
  if (matrix.llt().info() == Eigen::Success) return absl::OkStatus();
  return Invalid("the information matrix is not positive; give its upper triangle, row by row");
}

template <int kDim>
void AppendG2oVertex(int64_t id, const SE<kDim>& pose, std::string& text) {
  text.append(kG2oVertex<kDim>.data(), kG2oVertex<kDim>.size());
  Append(id, text);
  for (const double coordinate : pose.translation) Append(coordinate, text);
  if constexpr (kDim == 2) {
    Append(pose.rotation.Log()[0], text);
  } else {
    const Eigen::Quaterniond rotation = pose.rotation.quaternion();
    for (const double part : rotation.coeffs()) Append(part, text);
  }
  text += '\n';
}

template absl::Status G2oLine::ReadInformation(graph::Constraint<2>&);
template absl::Status G2oLine::ReadInformation(graph::Constraint<3>&);
template void AppendG2oVertex(int64_t, const SE2&, std::string&);
template void AppendG2oVertex(int64_t, const SE3&, std::string&);

}  // namespace voxhub
