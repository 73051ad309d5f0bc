#include "tools/recording/positions_file.h"

#include "absl/strings/str_format.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

absl::StatusOr<StampedFix> FixOfRow(const TableRow& row) {
  ASSIGN_OR_RETURN(const std::vector<double> n, ParseNumbers(row.rest, row.separator));
  if (n.size() != 4 && n.size() != 5 && n.size() != 8)
    return Invalid(
        "a fix is x y z sigma, and may go on with sigma_z and the antenna's x y z; there are ",
        n.size(), " numbers");
  client::PositionFix fix{{n[0], n[1], n[2]}, {n[3], n[3], n[n.size() > 4 ? 4 : 3]}};
  if (n.size() == 8) fix.antenna = {n[5], n[6], n[7]};
  if (!(fix.sigma_m.minCoeff() >= 0.001 && fix.sigma_m.maxCoeff() <= 1000 &&
        fix.position.norm() < 1e7 && fix.antenna.norm() < 100))
    return Invalid(
        "a fix needs sigmas of 0.001 to 1000 m, a position within 10,000 km and an "
        "antenna within 100 m");
  return StampedFix{row.stamp_ns, fix};
}

}  // namespace

absl::StatusOr<std::vector<StampedFix>> ReadPositions(const std::filesystem::path& path,
                                                      const Warn& warn, StampUnit unit) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows,
                   ParseTable(SplitTable(text, path.string()), path.string(), warn, unit));
  return ParseRecords<StampedFix>(rows, FixOfRow, warn);
}

std::string FormatPosition(const StampedFix& fix) {
  const auto& [p, sigma_m, a] = fix.fix;
  return absl::StrFormat("%s %.4f %.4f %.4f %.4f %.4f %.4f %.4f %.4f\n", FormatStamp(fix.stamp_ns),
                         p.x(), p.y(), p.z(), sigma_m.head<2>().maxCoeff(), sigma_m.z(), a.x(),
                         a.y(), a.z());
}

}  // namespace voxhub
