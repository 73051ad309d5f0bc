#include "tools/recording/numbered_files.h"

#include <algorithm>
#include <optional>
#include <regex>
#include <set>
#include <utility>

#include "absl/strings/str_format.h"
#include "absl/time/time.h"

namespace voxhub {
namespace {

struct NumberedName {
  std::string path;
  std::string stem;
  std::vector<std::string> parts;
  std::vector<long double> numbers;
};
using Names = std::vector<NumberedName>;

// Returns them in the order of their numbers, less any at the end that all names share.
Names NamesWithNumbers(const std::vector<std::filesystem::path>& paths) {
  const std::regex number(R"(\d+(?:\.\d+)?)");
  Names names;
  for (const std::filesystem::path& path : paths) {
    NumberedName name{path, path.stem()};
    for (std::sregex_iterator part(name.stem.begin(), name.stem.end(), number);
         part != std::sregex_iterator(); ++part) {
      name.parts.push_back(part->str());
      name.numbers.push_back(std::stold(part->str()));
    }
    if (!name.parts.empty()) names.push_back(std::move(name));
  }
  const auto ends_alike = [&names](const NumberedName& name) {
    return name.parts.size() > 1 && name.parts.back() == names.front().parts.back();
  };
  while (names.size() > 1 && std::ranges::all_of(names, ends_alike)) {
    for (NumberedName& name : names) {
      name.parts.pop_back();
      name.numbers.pop_back();
    }
  }
  std::ranges::stable_sort(names, {}, &NumberedName::numbers);
  return names;
}

// Returns whole seconds and the digits of their fraction.
using Time = std::pair<std::string, std::string>;

std::optional<Time> DateIn(const NumberedName& name) {
  static const std::regex kDate(
      R"((?:^|\D)((?:19|20)\d\d)\D?([01]\d)\D?([0-3]\d)\D{0,4}([0-2]\d)\D?([0-5]\d)\D?([0-5]\d)\D?(\d{0,9}))");
  std::smatch match;
  if (!std::regex_search(name.stem, match, kDate)) return std::nullopt;
  const auto at = [&match](int i) { return std::stoi(match[i]); };
  const absl::CivilSecond second(at(1), at(2), at(3), at(4), at(5), at(6));
  return Time(absl::StrCat(second - absl::CivilSecond(1970)), match[7]);
}

std::optional<Time> SecondsAndFractionIn(const NumberedName& name) {
  if (name.parts.size() < 2) return std::nullopt;
  const Time time(name.parts.end()[-2], name.parts.back());
  const bool are_whole = (time.first + time.second).find('.') == std::string::npos;
  return are_whole && time.second.size() <= 9 ? std::optional(time) : std::nullopt;
}

// Returns nothing unless every name has a time, and those rise as a camera's do.
std::vector<std::string> StampsBy(const Names& names,
                                  std::optional<Time> (*find)(const NumberedName&)) {
  std::vector<Time> times;
  std::set<size_t> widths;
  for (const NumberedName& name : names) {
    const std::optional<Time> time = find(name);
    if (!time) return {};
    times.push_back(*time);
    widths.insert(time->second.size());
  }
  // Fractions of several widths are counts of milli-, micro- or nanoseconds with no zeros before
  // them.
  const size_t width = widths.size() == 1 ? *widths.begin() : (*widths.rbegin() + 2) / 3 * 3;
  std::vector<std::string> stamps;
  size_t counted = 0;
  for (size_t i = 0; i < times.size(); ++i) {
    const auto& [seconds, fraction] = times[i];
    stamps.push_back(
        absl::StrCat(seconds, ".", std::string(width - fraction.size(), '0'), fraction, "0"));
    if (i == 0) continue;
    if (std::stold(stamps[i]) <= std::stold(stamps[i - 1])) return {};
    counted += names[i].numbers.back() == names[i - 1].numbers.back() + 1 ? 1 : 0;
  }
  return 2 * counted < times.size() ? stamps : std::vector<std::string>();
}

std::vector<std::string> StampsIn(const Names& names, const Warn& warn) {
  const auto last_number = [](const NumberedName& name) { return name.numbers.back(); };
  std::vector<std::string> stamps = StampsBy(names, DateIn);
  // Before a count of frames there may be the date of the whole recording.
  if (!stamps.empty() && DateIn(names.front())->first != DateIn(names.back())->first) return stamps;
  stamps.clear();
  if (std::ranges::adjacent_find(names, std::greater_equal(), last_number) != names.end()) {
    stamps = StampsBy(names, SecondsAndFractionIn);
    const auto has_parts = [](const NumberedName& name) { return name.parts.size() > 1; };
    if (stamps.empty() && std::ranges::all_of(names, has_parts)) {
      warn(absl::StrCat("names such as ", names.front().path,
                        " tell no time, so the frames are taken in the order of their numbers; a "
                        "depth.txt gives stamps"));
      for (size_t i = 0; i < names.size(); ++i) stamps.push_back(absl::StrCat(i));
    }
  }
  for (size_t i = stamps.size(); i < names.size(); ++i) stamps.push_back(names[i].parts.back());
  return stamps;
}

}  // namespace

Table NumbersInNames(const std::vector<std::filesystem::path>& paths, const Warn& warn) {
  const Names names = NamesWithNumbers(paths);
  Table table;
  if (names.empty()) return table;
  const std::vector<std::string> stamps = StampsIn(names, warn);
  for (size_t i = 0; i < names.size(); ++i) table.lines.push_back({names[i].path, stamps[i]});
  std::ranges::stable_sort(table.lines, {},
                           [](const TableLine& line) { return std::stold(line.text); });
  return table;
}

absl::StatusOr<std::vector<ImageFile>> ByNumber(const Table& numbers, const Warn& warn,
                                                StampUnit unit) {
  std::vector<ImageFile> files;
  if (numbers.lines.empty()) return files;
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(numbers, "", warn, unit));
  for (const TableRow& row : rows) files.push_back({row.stamp_ns, row.where, row.where});
  return files;
}

}  // namespace voxhub
