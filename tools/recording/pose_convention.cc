#include "tools/recording/pose_convention.h"

#include <map>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "proto/status/errors.h"

namespace voxhub {
namespace {

double MetresIn(const std::string& unit) {
  static const std::map<std::string, double> kUnits = {
      {"m", 1},       {"dm", 0.1},    {"cm", 0.01}, {"mm", 0.001},
      {"in", 0.0254}, {"ft", 0.3048}, {"km", 1000}};
  return kUnits.contains(unit) ? kUnits.at(unit) : 0;
}

// Its columns are those axes in the optical frame. It is singular unless the letters name three.
Eigen::Matrix3d OpticalFromAxes(const std::string& axes) {
  Eigen::Matrix3d matrix = Eigen::Matrix3d::Zero();
  for (int i = 0; i < 3 && axes.size() == 3; ++i) {
    const size_t place = std::string("RDFLUB").find(axes[i]);
    if (place != std::string::npos) matrix(static_cast<int>(place % 3), i) = place < 3 ? 1 : -1;
  }
  return matrix;
}

}  // namespace

absl::StatusOr<PoseConvention> PoseConvention::Parse(const std::string& words) {
  PoseConvention convention;
  for (const absl::string_view each :
       absl::StrSplit(words, absl::ByAnyChar(" ,"), absl::SkipEmpty())) {
    const std::string word = absl::AsciiStrToLower(each);
    const std::string axes = word == "opengl" ? "RUB" : absl::AsciiStrToUpper(word);
    if (OpticalFromAxes(axes).determinant() != 0) {
      convention.axes = axes;
    } else if (MetresIn(word) > 0) {
      convention.unit = word;
    } else if (word == "inverse" || word == "wxyz" || word == "base") {
      (word == "inverse" ? convention.is_inverse
       : word == "wxyz"  ? convention.has_w_first
                         : convention.is_of_base) = true;
    } else {
      return Invalid(
          "--pose-convention has no word '", word.substr(0, 40),
          "'; it takes axes such as RUB or FLU, a unit such as mm, inverse, wxyz and base");
    }
  }
  return convention;
}

std::string PoseConvention::Words() const {
  std::vector<std::string> words = {is_of_base ? "base" : axes};
  if (unit != "m") words.push_back(unit);
  if (is_inverse) words.emplace_back("inverse");
  if (has_w_first) words.emplace_back("wxyz");
  return absl::StrJoin(words, ",");
}

Eigen::Isometry3d PoseConvention::Apply(
    Eigen::Isometry3d pose, const std::optional<Eigen::Isometry3d>& base_T_camera) const {
  if (has_w_first) {
    const Eigen::Quaterniond read(pose.linear());
    pose.linear() = Eigen::Quaterniond(read.x(), read.y(), read.z(), read.w()).toRotationMatrix();
  }
  pose.translation() *= MetresIn(unit);
  if (is_inverse) pose = pose.inverse();
  if (is_of_base) return pose * base_T_camera.value();
  const Eigen::Matrix3d optical_from_axes = OpticalFromAxes(axes);
  pose.linear() *= optical_from_axes.transpose();
  // Left-handed axes come with a left-handed map, whose x is turned round.
  if (optical_from_axes.determinant() < 0) pose.matrix().row(0) *= -1;
  return pose;
}

}  // namespace voxhub
