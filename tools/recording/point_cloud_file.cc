#include "tools/recording/point_cloud_file.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "proto/codecs/scan_codec.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

struct PointField {
  std::string name;
  char type = 'F';  // It is F, I or U, as in PCD.
  size_t size = 4;
  size_t count = 1;
};

struct CloudLayout {
  enum class Form { kText, kLittleEndian, kBigEndian, kLzfColumns };

  Form form = Form::kLittleEndian;
  std::vector<PointField> fields;
  size_t point_count = 0;
};

// Takes a line off the front, and returns its words.
std::vector<std::string> TakeWords(absl::string_view& bytes) {
  const absl::string_view line = bytes.substr(0, bytes.find('\n'));
  bytes.remove_prefix(std::min(line.size() + 1, bytes.size()));
  return absl::StrSplit(line.substr(0, 4096), absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
}

size_t CountIn(const std::vector<std::string>& words, size_t place, size_t otherwise = 0) {
  size_t count = 0;
  return place < words.size() && absl::SimpleAtoi(words[place], &count) ? count : otherwise;
}

absl::StatusOr<CloudLayout> TakePcdHead(absl::string_view& bytes) {
  std::map<std::string, std::vector<std::string>> lines;
  while (!lines.contains("DATA")) {
    if (bytes.empty()) return Invalid("its head has no DATA line");
    if (const std::vector<std::string> words = TakeWords(bytes); !words.empty())
      lines[words.front()].assign(words.begin() + 1, words.end());
  }
  const std::string data = lines["DATA"].empty() ? "" : lines["DATA"].front();
  if (data != "ascii" && data != "binary" && data != "binary_compressed")
    return Invalid("its DATA must be ascii, binary or binary_compressed");
  using enum CloudLayout::Form;
  CloudLayout layout{
      .form = data == "ascii"    ? kText
              : data == "binary" ? kLittleEndian
                                 : kLzfColumns,
      .point_count =
          CountIn(lines["POINTS"], 0, CountIn(lines["WIDTH"], 0) * CountIn(lines["HEIGHT"], 0, 1))};
  if (lines["TYPE"].size() != lines["FIELDS"].size()) return Invalid("each field needs a TYPE");
  for (size_t i = 0; i < lines["FIELDS"].size(); ++i) {
    layout.fields.push_back({lines["FIELDS"][i], lines["TYPE"][i].front(),
                             CountIn(lines["SIZE"], i), CountIn(lines["COUNT"], i, 1)});
  }
  return layout;
}

PointField PlyField(const std::string& type, const std::string& name) {
  const auto has = [&type](const char* word, const char* bits) {
    return absl::StrContains(type, word) || type.ends_with(bits);
  };
  const bool is_float = type.starts_with("float") || type == "double";
  return {name,
          is_float              ? 'F'
          : type.front() == 'u' ? 'U'
                                : 'I',
          has("char", "8")      ? 1u
          : has("short", "16")  ? 2u
          : has("double", "64") ? 8u
                                : 4u};
}

absl::StatusOr<CloudLayout> TakePlyHead(absl::string_view& bytes) {
  using enum CloudLayout::Form;
  CloudLayout layout;
  int element_count = 0;
  for (std::vector<std::string> words; words.empty() || words.front() != "end_header";
       words = TakeWords(bytes)) {
    if (bytes.empty()) return Invalid("its head has no end_header");
    if (words.size() < 3) continue;
    if (words[0] == "format") {
      layout.form = words[1] == "ascii"               ? kText
                    : words[1] == "binary_big_endian" ? kBigEndian
                                                      : kLittleEndian;
    } else if (words[0] == "element" && ++element_count == 1) {
      if (words[1] != "vertex") return Invalid("its first element must be `vertex`");
      layout.point_count = CountIn(words, 2);
    } else if (words[0] == "property" && element_count == 1) {
      if (words[1] == "list") return Invalid("its vertices have a list");
      layout.fields.push_back(PlyField(words[1], words[2]));
    }
  }
  return layout;
}

// PCL packs its columns with LZF, after their two sizes.
absl::StatusOr<std::string> UnpackLzf(absl::string_view bytes, size_t size) {
  std::string plain;
  size_t at = 2 * sizeof(uint32_t);
  const auto take = [&] { return at < bytes.size() ? static_cast<uint8_t>(bytes[at++]) : 0u; };
  while (plain.size() < size) {
    if (at >= bytes.size()) return Invalid("it is cut off");
    const size_t control = take();
    if (control < 32) {
      plain.append(std::string(bytes.substr(at, control + 1)));
      at += control + 1;
      continue;
    }
    const size_t length = 2 + (control >> 5) + (control >> 5 == 7 ? take() : 0);
    const size_t distance = ((control & 31) << 8) + take() + 1;
    if (distance > plain.size()) return Invalid("its compressed data is damaged");
    for (size_t i = 0; i < length; ++i) plain.push_back(plain[plain.size() - distance]);
  }
  return plain;
}

double FieldValue(const char* bytes, const PointField& field, bool is_big_endian) {
  uint64_t bits = 0;
  for (size_t i = 0; i < field.size; ++i)
    bits = bits << 8 | static_cast<uint8_t>(bytes[is_big_endian ? i : field.size - 1 - i]);
  if (field.type == 'F')
    return field.size == 8 ? std::bit_cast<double>(bits)
                           : std::bit_cast<float>(static_cast<uint32_t>(bits));
  const size_t unused = 64 - 8 * field.size;
  return field.type == 'U' ? static_cast<double>(bits)
                           : static_cast<double>(static_cast<int64_t>(bits << unused) >> unused);
}

// Returns the first number of a field for each point.
absl::StatusOr<std::vector<double>> ColumnOf(const CloudLayout& layout, absl::string_view body,
                                             size_t wanted) {
  using enum CloudLayout::Form;
  size_t offset = 0;
  size_t stride = 0;
  for (size_t i = 0; i < layout.fields.size(); ++i) {
    if (i == wanted) offset = stride;
    stride += layout.fields[i].count * (layout.form == kText ? 1 : layout.fields[i].size);
  }
  std::vector<double> column(layout.point_count);
  if (layout.form == kText) {
    for (double& number : column) {
      const std::vector<std::string> words = TakeWords(body);
      if (words.size() < stride || !absl::SimpleAtod(words[offset], &number))
        return Invalid("point ", &number - column.data() + 1, " has not ", stride, " numbers");
    }
    return column;
  }
  if (body.size() < stride * column.size()) return Invalid("it is cut off");
  const PointField& field = layout.fields[wanted];
  if (layout.form == kLzfColumns) {
    offset *= column.size();
    stride = field.size * field.count;
  }
  for (size_t i = 0; i < column.size(); ++i)
    column[i] = FieldValue(&body[offset + i * stride], field, layout.form == kBigEndian);
  return column;
}

// A sweep takes up to half a second, which tells the unit. Times that are neither the stamp's nor
// relative to it count from the first.
std::vector<float> RelativeTimes(const std::vector<double>& times, int64_t stamp_ns) {
  constexpr double kMaxSweepS = 0.5;
  double first = INFINITY;
  double last = -INFINITY;
  for (const double time : times) {
    first = std::fmin(first, time);
    last = std::fmax(last, time);
  }
  if (!(first < last)) return {};
  double unit_s = 1;
  while (unit_s > 2e-9 && (last - first) * unit_s > kMaxSweepS) unit_s /= 1000;
  double origin_s = first * unit_s;
  for (const double candidate_s : {0.0, 1e-9 * static_cast<double>(stamp_ns)}) {
    if (std::max(candidate_s - first * unit_s, last * unit_s - candidate_s) > kMaxSweepS) continue;
    origin_s = candidate_s;
    break;
  }
  std::vector<float> times_s(times.size());
  for (size_t i = 0; i < times.size(); ++i)
    times_s[i] = static_cast<float>(times[i] * unit_s - origin_s);
  return times_s;
}

absl::StatusOr<CloudLayout> TakeHead(absl::string_view& bytes) {
  if (absl::StartsWith(bytes, "ply")) return TakePlyHead(bytes);
  if (absl::StrContains(bytes.substr(0, 400), "FIELDS ")) return TakePcdHead(bytes);
  if (bytes.size() % 16 != 0)
    return Invalid("it is no PCD or PLY, nor KITTI's four floats for each point");
  return CloudLayout{.fields = {{"x"}, {"y"}, {"z"}, {"intensity"}},
                     .point_count = bytes.size() / 16};
}

}  // namespace

absl::StatusOr<PointCloud> ParsePointCloud(absl::string_view bytes, int64_t stamp_ns) {
  constexpr size_t kMaxPointBytes = 1024;
  ASSIGN_OR_RETURN(const CloudLayout layout, TakeHead(bytes));
  if (layout.point_count == 0) return Invalid("it has no points");
  if (layout.point_count > kMaxScanReadings)
    return Invalid("it has too many points: ", layout.point_count, ", of at most ",
                   kMaxScanReadings);
  size_t point_bytes = 0;
  for (const auto& [name, type, size, count] : layout.fields) {
    if (!std::has_single_bit(size) || size > 8 || (type == 'F' && size < 4) || count < 1 ||
        count > kMaxPointBytes || (point_bytes += size * count) > kMaxPointBytes)
      return Invalid("one of its fields has a size that is not supported");
  }
  std::string unpacked;
  if (layout.form == CloudLayout::Form::kLzfColumns) {
    ASSIGN_OR_RETURN(unpacked, UnpackLzf(bytes, point_bytes * layout.point_count));
    bytes = unpacked;
  }
  const auto place_of = [&layout](const char* name) -> size_t {
    const auto is_named = [name](const PointField& f) {
      return absl::EqualsIgnoreCase(f.name, name);
    };
    return std::ranges::find_if(layout.fields, is_named) - layout.fields.begin();
  };
  PointCloud cloud{std::vector<float>(3 * layout.point_count)};
  for (size_t axis = 0; const char* name : {"x", "y", "z"}) {
    if (place_of(name) == layout.fields.size()) return Invalid("it has no field ", name);
    ASSIGN_OR_RETURN(const std::vector<double> column, ColumnOf(layout, bytes, place_of(name)));
    for (size_t i = 0; i < column.size(); ++i)
      cloud.points_m[3 * i + axis] = static_cast<float>(column[i]);
    ++axis;
  }
  for (const char* name : {"t", "time", "timestamp", "timestamps", "time_stamp", "offset_time"}) {
    if (place_of(name) == layout.fields.size() || !cloud.times_s.empty()) continue;
    ASSIGN_OR_RETURN(const std::vector<double> times, ColumnOf(layout, bytes, place_of(name)));
    cloud.times_s = RelativeTimes(times, stamp_ns);
  }
  return cloud;
}

std::string FormatPointCloud(const PointCloud& cloud) {
  const size_t count = cloud.points_m.size() / 3;
  std::string file =
      absl::StrCat("ply\nformat binary_little_endian 1.0\nelement vertex ", count,
                   "\nproperty float x\nproperty float y\nproperty float z\n",
                   cloud.times_s.empty() ? "" : "property float t\n", "end_header\n");
  for (size_t i = 0; i < count; ++i) {
    file.append(reinterpret_cast<const char*>(&cloud.points_m[3 * i]), 3 * sizeof(float));
    if (!cloud.times_s.empty())
      file.append(reinterpret_cast<const char*>(&cloud.times_s[i]), sizeof(float));
  }
  return file;
}

}  // namespace voxhub
