#include "tools/recording/scan_files.h"

#include <algorithm>
#include <map>

#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "tools/recording/files.h"
#include "tools/recording/text.h"

namespace voxhub {

std::string KeyOfScanner(std::span<const client::Scanner> scanners, size_t index) {
  const client::Scanner::Kind kind = scanners[index].kind;
  const ptrdiff_t earlier = std::ranges::count(scanners.first(index), kind, &client::Scanner::kind);
  return absl::StrCat(kind == client::Scanner::Kind::kLaser ? "laser" : "lidar",
                      earlier > 0 ? absl::StrCat("_", earlier + 1) : "");
}

std::string ListOfScanner(const std::string& key) {
  return absl::StrReplaceAll(key, {{"lidar", "scans"}});
}

absl::StatusOr<std::vector<RecordedScan>> ParseLaserScans(absl::string_view text,
                                                          const std::string& name, const Warn& warn,
                                                          StampUnit unit) {
  ASSIGN_OR_RETURN(const auto rows, ParseTable(SplitTable(text, name), name, warn, unit));
  const auto parse = [](const TableRow& row) -> absl::StatusOr<RecordedScan> {
    RecordedScan scan{row.stamp_ns, row.where};
    for (const std::string& field : SplitFields(row.rest, row.separator)) {
      if (!absl::SimpleAtof(absl::StrReplaceAll(field, {{",", "."}}),
                            &scan.ranges_m.emplace_back()))
        return Invalid("range ", scan.ranges_m.size(), " is no number");
    }
    if (scan.ranges_m.size() < 2) return Invalid("it needs a stamp, and a range for each beam");
    return scan;
  };
  return ParseRecords<RecordedScan>(rows, parse, warn);
}

absl::StatusOr<std::vector<RecordedScan>> ReadScans(const std::filesystem::path& file,
                                                    client::Scanner& scanner, const Warn& warn,
                                                    StampUnit unit) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(file));
  if (scanner.kind == client::Scanner::Kind::kLidar) {
    ASSIGN_OR_RETURN(const auto rows, ParseTable(SplitTable(text, file), file, warn, unit));
    const auto parse = [&file](const TableRow& row) -> absl::StatusOr<RecordedScan> {
      if (row.rest.empty()) return Invalid("it needs a stamp and a path");
      return RecordedScan{row.stamp_ns, absl::StrCat(row.where, ": ", row.rest),
                          file.parent_path() / absl::StrReplaceAll(row.rest, {{"\\", "/"}})};
    };
    return ParseRecords<RecordedScan>(rows, parse, warn);
  }
  ASSIGN_OR_RETURN(std::vector<RecordedScan> scans, ParseLaserScans(text, file, warn, unit));
  std::map<int, int> tally;
  for (const RecordedScan& scan : scans) ++tally[static_cast<int>(scan.ranges_m.size())];
  if (scanner.beam_count == 0)
    scanner.beam_count =
        std::ranges::max_element(tally, {}, &std::pair<const int, int>::second)->first;
  return scans;
}

std::string FormatLaserScan(int64_t stamp_ns, std::span<const float> ranges_m) {
  std::string line = FormatStamp(stamp_ns);
  for (const float range_m : ranges_m) absl::StrAppendFormat(&line, " %.3f", range_m);
  return line + "\n";
}

absl::StatusOr<std::string> WriteLidarScan(const std::filesystem::path& folder,
                                           const std::string& list, int64_t stamp_ns,
                                           const PointCloud& cloud) {
  const std::string name = absl::StrCat(list, "/", FormatStamp(stamp_ns), ".ply");
  RETURN_IF_ERROR(MakeFolder(folder / list));
  RETURN_IF_ERROR(WriteFile(folder / name, FormatPointCloud(cloud)));
  return absl::StrCat(FormatStamp(stamp_ns), " ", name, "\n");
}

}  // namespace voxhub
