#include "tools/recording/columns.h"

#include <algorithm>
#include <array>
#include <numbers>
#include <optional>
#include <regex>
#include <span>
#include <tuple>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

enum class Quantity {
  kOther,
  kStamp,
  kNanoseconds,
  kPath,
  kPosition,
  kQuaternion,
  kTurnRate,
  kAcceleration
};

struct Column {
  Quantity quantity = Quantity::kOther;
  char axis = 0;
  double scale = 1;  // This takes its numbers to SI units.
  StampUnit stamp_unit;
  bool is_bare = false;  // Its name is its axis alone.
};

bool Matches(const std::string& text, const char* pattern) {
  return std::regex_search(text, std::regex(pattern));
}

double ScaleOfUnit(const std::string& unit) {
  if (unit == "mm") return 0.001;
  if (unit == "cm") return 0.01;
  if (unit == "g") return 9.80665;
  return Matches(unit, "^(deg|dps|\u00b0)") ? std::numbers::pi / 180 : 1;
}

// `words` is the name without its axis, in lower case, with an underscore around each word.
Quantity QuantityOf(const std::string& words) {
  constexpr std::pair<const char*, Quantity> kPatterns[] = {
      {"_(b|bias|cov.*|std.*|sigma|var.*|err.*|mag.*|twist)_", Quantity::kOther},
      {"_(q|quat.*|ori.*|rot|rotation|att.*)_", Quantity::kQuaternion},
      {"_(w|g|gyr.*|omega|ang.*)_", Quantity::kTurnRate},
      {"_(a|f|acc.*)_", Quantity::kAcceleration},
      {"^_$|_(p|t|pos.*|trans.*|loc.*|point)_", Quantity::kPosition}};
  for (const auto& [pattern, quantity] : kPatterns) {
    if (Matches(words, pattern)) return quantity;
  }
  return Quantity::kOther;
}

Column ColumnNamed(const std::string& title) {
  constexpr size_t kMaxNameBytes = 100;  // The matcher recurses for each.
  if (title.size() > kMaxNameBytes) return {};
  std::string name = absl::AsciiStrToLower(title);
  std::string unit;
  if (std::smatch match; std::regex_match(name, match, std::regex(R"((.*?)\s*[\[(](.*)[\])])")) ||
                         std::regex_match(name, match, std::regex("(.+)[_ ](m|mm|cm|s|ms|us|ns)")))
    std::tie(name, unit) = std::pair(match.str(1), match.str(2));
  name = std::regex_replace("_" + name + "_", std::regex("[^a-z0-9]+"), "_");

  if (Matches(name, "_(nsecs?|nanosec.*)_$") && !Matches(name, "^_(t|time|timestamp)_n"))
    return {Quantity::kNanoseconds};
  if (Matches(name, "^_(t|ts|secs?|seconds)_$|time|stamp"))
    return {.quantity = Quantity::kStamp, .stamp_unit = StampUnitNamed(unit)};
  if (Matches(name, "file|path")) return {Quantity::kPath};
  if (Matches(name, "^_q_?[0-3rijk]_$")) {
    const size_t place = std::string("0123rijk").find(name[name.size() - 2]);
    return {Quantity::kQuaternion, "wxyz"[place % 4]};
  }
  std::smatch match;
  const bool axis_is_last = std::regex_match(name, match, std::regex("(.*?)_?([xyzw])_"));
  if (!axis_is_last && !std::regex_match(name, match, std::regex("_([xyzw])(_.*)_"))) return {};
  const std::string words = match.str(axis_is_last ? 1 : 2) + "_";
  return {
      QuantityOf(words), match.str(axis_is_last ? 2 : 1)[0], ScaleOfUnit(unit), {}, words == "_"};
}

std::vector<Column> ColumnsNamed(const std::vector<std::string>& names) {
  std::vector<Column> columns(names.size());
  std::ranges::transform(names, columns.begin(), ColumnNamed);
  // A bare w makes a quaternion with the bare x, y and z after it, or else before it.
  std::string bare;
  for (const Column& column : columns) bare += column.is_bare ? column.axis : '-';
  const size_t first = absl::StrContains(bare, "wxyz") ? bare.find("wxyz") : bare.rfind("xyzw");
  for (size_t i = first; first != std::string::npos && i < first + 4; ++i)
    columns[i].quantity = Quantity::kQuaternion;
  return columns;
}

std::vector<Column> ColumnsWanted(Columns columns) {
  std::vector<Column> wanted;
  const auto add = [&wanted](Quantity quantity, absl::string_view axes) {
    for (const char axis : axes) wanted.push_back({quantity, axis});
  };
  if (columns == Columns::kImage) wanted.push_back({Quantity::kPath});
  if (columns == Columns::kPoint || columns == Columns::kPose) add(Quantity::kPosition, "xyz");
  if (columns == Columns::kPose) add(Quantity::kQuaternion, "xyzw");
  if (columns == Columns::kImu) {
    add(Quantity::kTurnRate, "xyz");
    add(Quantity::kAcceleration, "xyz");
  }
  return wanted;
}

std::optional<size_t> PlaceOf(const std::vector<Column>& columns, const Column& wanted) {
  for (size_t i = 0; i < columns.size(); ++i) {
    if (columns[i].quantity == wanted.quantity && columns[i].axis == wanted.axis) return i;
  }
  return std::nullopt;
}

// This says which field of a line has what.
struct Selection {
  // Returns whether the lines can be split so.
  bool Fit(const TableLine& first) {
    for (const char each : {';', '\t', SplitStamp(first).second.separator, ',', ' '}) {
      separator = each;
      const size_t count = SplitFields(first.raw, separator).size();
      // A comment may lead in to the names, and a header may lack that of the stamp.
      shift = static_cast<ptrdiff_t>(count) - std::ssize(columns);
      const size_t least = std::min(stamp.value_or(SIZE_MAX), std::ranges::min(places));
      const bool has_lead =
          shift < 0 && static_cast<ptrdiff_t>(least) >= -shift && (stamp || !is_stamped);
      if (shift == 0 ? stamp || !is_stamped || least > 0
                     : has_lead || (shift == 1 && is_stamped && !stamp))
        return true;
    }
    return false;
  }

  std::string Rewrite(const TableLine& line) const {
    std::vector<std::string> fields = SplitFields(line.raw, separator);
    if (fields.size() == 1) fields = SplitFields(line.raw, SplitStamp(line).second.separator);
    const auto field = [&](size_t place) {
      const auto index = static_cast<size_t>(static_cast<ptrdiff_t>(place) + shift);
      return index < fields.size() && !fields[index].empty() ? fields[index] : "(empty)";
    };
    std::vector<std::string> kept;
    if (is_stamped) kept.push_back(stamp ? field(*stamp) : fields.front());
    if (const auto part = nanoseconds ? ParseNumber(field(*nanoseconds)) : std::nullopt)
      absl::StrAppendFormat(&kept.back(), ".%09.0Lf", *part);
    for (const size_t place : places) {
      const std::optional<long double> number =
          columns[place].scale == 1 ? std::nullopt : ParseNumber(field(place));
      kept.push_back(number ? absl::StrFormat("%.17Lg", *number * columns[place].scale)
                            : field(place));
    }
    return absl::StrJoin(kept, "; ");
  }

  std::vector<Column> columns;
  bool is_stamped = false;
  std::optional<size_t> stamp;
  std::optional<size_t> nanoseconds;
  std::vector<size_t> places;
  char separator = ' ';
  ptrdiff_t shift = 0;
};

std::optional<Selection> SelectionBy(const TableLine& header, Columns wanted) {
  constexpr size_t kMaxColumns = 500;
  const std::vector<std::string> names = SplitHeader(header.raw);
  if (names.size() > kMaxColumns) return std::nullopt;
  Selection selection{ColumnsNamed(names), wanted != Columns::kPoint};
  for (const Column& column : ColumnsWanted(wanted)) {
    const std::optional<size_t> place = PlaceOf(selection.columns, column);
    if (!place) return std::nullopt;
    selection.places.push_back(*place);
  }
  if (!selection.is_stamped) return selection;
  selection.stamp = PlaceOf(selection.columns, {Quantity::kStamp});
  selection.nanoseconds = PlaceOf(selection.columns, {Quantity::kNanoseconds});
  for (size_t i = 0; i < names.size(); ++i) {
    // A message's own stamp goes before the time at which it was recorded.
    if (selection.columns[i].quantity == Quantity::kStamp && absl::StrContains(names[i], "header"))
      selection.stamp = i;
  }
  if (!selection.stamp && selection.nanoseconds) {
    selection.stamp = std::exchange(selection.nanoseconds, std::nullopt);
    selection.columns[*selection.stamp].stamp_unit = 1;
  }
  return selection;
}

}  // namespace

absl::StatusOr<Table> SelectColumns(Table table, Columns columns) {
  constexpr size_t kMaxHeadLines = 20;
  if (table.lines.empty()) return table;
  for (size_t i = 0; i < std::min(table.head.size(), kMaxHeadLines); ++i) {
    const TableLine& header = table.head[table.head.size() - 1 - i];
    std::optional<Selection> selection = SelectionBy(header, columns);
    if (!selection) continue;
    if (selection->stamp) table.stamp_unit = selection->columns[*selection->stamp].stamp_unit;
    const auto fits = [&selection](const TableLine& line) { return selection->Fit(line); };
    const auto first_lines =
        std::span(table.lines).first(std::min(table.lines.size(), kMaxHeadLines));
    // A path may hold spaces, so a list of two columns is better read by place.
    const bool is_plain_list =
        columns == Columns::kImage && selection->columns.size() == 2 && selection->places[0] == 1;
    if (!is_plain_list && std::ranges::any_of(first_lines, fits)) {
      for (TableLine& line : table.lines) line.text = selection->Rewrite(line);
    } else if (!std::ranges::is_sorted(selection->places)) {
      return Invalid(header.where, ": the header has ", selection->columns.size(),
                     " names in an order of its own, and the lines have another number of fields");
    }
    break;
  }
  return table;
}

absl::StatusOr<Table> ReadTable(const std::filesystem::path& path, Columns columns) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  return SelectColumns(SplitTable(text, path.string()), columns);
}

}  // namespace voxhub
