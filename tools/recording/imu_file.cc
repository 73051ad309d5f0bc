#include "tools/recording/imu_file.h"

#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "tools/recording/columns.h"
#include "tools/recording/files.h"
#include "tools/recording/stamps.h"

namespace voxhub {
namespace {

absl::StatusOr<client::ImuSample> SampleOf(const TableRow& row) {
  ASSIGN_OR_RETURN(const std::vector<double> numbers, ParseNumbers(row.rest, row.separator));
  if (numbers.size() != 6) {
    return Invalid("a reading is 6 numbers, wx wy wz ax ay az, and there are ", numbers.size(),
                   "; a header can name them");
  }
  return client::ImuSample{row.stamp_ns, Eigen::Vector3d(&numbers[0]),
                           Eigen::Vector3d(&numbers[3])};
}

}  // namespace

absl::StatusOr<std::vector<client::ImuSample>> ReadImu(const std::filesystem::path& path,
                                                       const Warn& warn, StampUnit unit) {
  ASSIGN_OR_RETURN(const Table table, ReadTable(path, Columns::kImu));
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(table, path.string(), warn, unit));
  return ParseRecords<client::ImuSample>(rows, SampleOf, warn);
}

std::string FormatImu(const client::ImuSample& sample) {
  const auto& [stamp_ns, w, a] = sample;
  return absl::StrFormat("%s %.6f %.6f %.6f %.5f %.5f %.5f\n", FormatStamp(stamp_ns), w.x(), w.y(),
                         w.z(), a.x(), a.y(), a.z());
}

absl::Status WriteImu(const std::filesystem::path& path,
                      const std::vector<client::ImuSample>& samples) {
  std::string text;
  for (const client::ImuSample& sample : samples) text += FormatImu(sample);
  return WriteFile(path, text);
}

}  // namespace voxhub
