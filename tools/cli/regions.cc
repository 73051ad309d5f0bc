#include "tools/cli/regions.h"

#include <vector>
#include "tools/recording/table.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {

absl::StatusOr<std::optional<Eigen::AlignedBox3d>> ParseRegion(const std::string& text) {
  if (text.empty()) return std::nullopt;
  ASSIGN_OR_RETURN(const std::vector<double> n, Within("--region", ParseNumbers(text, ',')));
  if (n.size() != 6) return Invalid("--region: give \"xmin ymin zmin xmax ymax zmax\", in metres");
  return Eigen::AlignedBox3d(Eigen::Vector3d(n[0], n[1], n[2]), Eigen::Vector3d(n[3], n[4], n[5]));
}

absl::StatusOr<client::HeightBand> ParseBand(const std::string& text) {
  if (text.empty()) return client::HeightBand();
  ASSIGN_OR_RETURN(const std::vector<double> n, Within("--band", ParseNumbers(text, ',')));
  if (n.size() != 2) return Invalid("--band: give \"zmin zmax\", in metres");
  return client::HeightBand{n[0], n[1]};
}

absl::StatusOr<Eigen::Isometry3d> ParsePose(const std::string& text) {
  ASSIGN_OR_RETURN(const std::vector<double> numbers, ParseNumbers(text, ','));
  return PoseFromNumbers(numbers);
}

}  // namespace voxhub
