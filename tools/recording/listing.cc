#include "tools/recording/listing.h"

#include <algorithm>
#include <map>
#include <regex>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "proto/codecs/png.h"
#include "tools/recording/files.h"
#include "tools/recording/nearest.h"
#include "tools/recording/stamps.h"
#include "tools/recording/text.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

std::vector<ImageFile> FilesOf(const std::vector<TableRow>& rows, const fs::path& folder) {
  std::vector<ImageFile> files;
  files.reserve(rows.size());
  for (const TableRow& row : rows) {
    files.push_back({row.stamp_ns, folder / absl::StrReplaceAll(row.rest, {{"\\", "/"}}),
                     absl::StrCat(row.where, ": ", row.rest)});
  }
  return files;
}

bool AreFrameNumbers(const std::vector<ImageFile>& files) {
  // Whole seconds that are larger are a date.
  constexpr int64_t kMaxNumber = 100'000'000;
  return std::ranges::all_of(files, [](const ImageFile& file) {
    return file.stamp_ns % kNsPerS == 0 && file.stamp_ns < kMaxNumber * kNsPerS;
  });
}

// Each depth takes the nearest colour. `source` names where those come from.
Listing Paired(const std::vector<ImageFile>& depths, const std::vector<ImageFile>& colors,
               const std::string& source, const Warn& warn) {
  // Half a frame at 10 Hz.
  constexpr int64_t kMaxLagNs = 50'000'000;
  Listing listing;
  bool any = false;
  for (const ImageFile& depth : depths) {
    const ImageFile* color = Nearest(colors, depth.stamp_ns, kMaxLagNs);
    listing.frames.push_back({depth, color != nullptr ? std::optional(*color) : std::nullopt});
    any = any || color != nullptr;
  }
  if (!any && !colors.empty())
    warn(source + " has no stamp within 50 ms of a depth's; mapping without colour");
  return listing;
}

absl::StatusOr<Listing> FromLists(const fs::path& folder, const Warn& warn) {
  ASSIGN_OR_RETURN(const std::vector<TableRow> depths, ReadTable(folder / "depth.txt", warn));
  const fs::path list = folder / "rgb.txt";
  const absl::StatusOr<std::vector<TableRow>> colors =
      Exists(list) ? ReadTable(list, warn) : std::vector<TableRow>();
  if (!colors.ok()) warn(absl::StrCat(colors.status().message(), "; mapping without colour"));
  return Paired(FilesOf(depths, folder), FilesOf(colors.value_or(std::vector<TableRow>()), folder),
                list, warn);
}

// Each line has a stamp and an image twice, with the depth first or second.
absl::StatusOr<Listing> FromAssociations(const fs::path& file, const Warn& warn) {
  constexpr size_t kMaxLineBytes = 2000;  // The matcher recurses for each.
  const std::regex pair(R"((.*?\.(?:png|jpe?g))[ \t,;]+(.*\.(?:png|jpe?g)))", std::regex::icase);
  ASSIGN_OR_RETURN(const std::string text, ReadText(file));
  std::array<std::vector<TableLine>, 2> columns;
  for (const auto& [where, line] : SplitTable(text, file.string())) {
    if (std::smatch match; line.size() < kMaxLineBytes && std::regex_match(line, match, pair)) {
      for (const int i : {0, 1}) columns[i].push_back({where, match[i + 1]});
    } else {
      warn(where + ": this is not `stamp image stamp image`; the line is skipped");
    }
  }
  const auto image_of = [&file](const TableLine& line) {
    return FilesOf({SplitStamp(line).second}, file.parent_path()).front();
  };
  const auto is_depth = [&image_of](const TableLine& line) {
    return DecodeDepthPng(ReadFile(image_of(line).path).value_or("")).ok();
  };
  size_t telling = 0;
  while (telling < columns[0].size() && !is_depth(columns[0][telling]) &&
         !is_depth(columns[1][telling]))
    ++telling;
  if (telling < columns[0].size() && !is_depth(columns[0][telling]))
    std::swap(columns[0], columns[1]);

  std::map<std::string, ImageFile> colors;
  for (const TableLine& line : columns[1]) colors[line.where] = image_of(line);
  // A colour that goes with two depths is no fault, so nothing is said of its stamps.
  std::map<fs::path, int64_t> color_stamps;
  const Warn silent = [](const std::string& /*warning*/) {};
  for (const TableRow& row :
       ParseTable(columns[1], file.string(), silent).value_or(std::vector<TableRow>()))
    color_stamps[colors.at(row.where).path] = row.stamp_ns;
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(columns[0], file.string(), warn));
  const std::vector<ImageFile> depths = FilesOf(rows, file.parent_path());
  Listing listing{.counts_frames = AreFrameNumbers(depths)};
  for (size_t i = 0; i < rows.size(); ++i) {
    ImageFile color = colors.at(rows[i].where);
    color.stamp_ns = color_stamps.try_emplace(color.path, rows[i].stamp_ns).first->second;
    listing.frames.push_back({depths[i], color});
  }
  return listing;
}

bool HasAny(const std::string& name, std::initializer_list<const char*> words) {
  return std::ranges::any_of(words,
                             [&name](const char* word) { return absl::StrContains(name, word); });
}

// In the folder or one below it. Their own names tell what they are, or else their folder's does.
struct LooseImages {
  explicit LooseImages(const fs::path& folder) {
    for (const fs::path& entry : ListFolder(folder)) {
      Add(entry, "");
      for (const fs::path& path : ListFolder(entry)) Add(path, LowerName(entry));
    }
  }

  void Add(const fs::path& path, const std::string& folder) {
    const std::string name = LowerName(path);
    if (!name.ends_with(".png") && !name.ends_with(".jpg") && !name.ends_with(".jpeg")) return;
    const std::string sign = HasAny(name, {"depth", "color", "colour", "rgb"}) ? name : folder;
    if (HasAny(sign, {"depth"})) {
      if (name.ends_with(".png")) depths[path.parent_path()].push_back(path);
    } else if (HasAny(sign, {"color", "colour", "rgb", "image"})) {
      colors[path.parent_path()].push_back(path);
    }
  }

  // By their folders.
  std::map<std::string, std::vector<fs::path>> depths;
  std::map<std::string, std::vector<fs::path>> colors;
};

absl::StatusOr<Listing> FromNames(const fs::path& folder, const Warn& warn) {
  const LooseImages images(folder);
  const auto names_of = [](const auto& folders) {
    return absl::StrJoin(folders, ", ",
                         [](std::string* out, const auto& entry) { *out += entry.first; });
  };
  if (images.depths.size() > 1)
    return Invalid("there is depth in each of ", names_of(images.depths),
                   "; give a folder that has one sequence, or list it in a depth.txt");
  ASSIGN_OR_RETURN(const std::vector<ImageFile> depths,
                   images.depths.empty() ? std::vector<ImageFile>()
                                         : ByNumber(images.depths.begin()->second, warn));
  if (depths.empty()) {
    return Invalid(folder.string(),
                   " is not a recording: it must be a bag, or a folder with a depth.txt, an "
                   "associations.txt or numbered depth images");
  }
  if (images.colors.size() > 1)
    warn(absl::StrCat("there is colour in each of ", names_of(images.colors),
                      "; the first is taken"));
  ASSIGN_OR_RETURN(const std::vector<ImageFile> colors,
                   images.colors.empty() ? std::vector<ImageFile>()
                                         : ByNumber(images.colors.begin()->second, warn));
  Listing listing = Paired(depths, colors, names_of(images.colors), warn);
  listing.counts_frames = AreFrameNumbers(depths);
  listing.is_unlisted = true;
  return listing;
}

}  // namespace

absl::StatusOr<std::vector<ImageFile>> ByNumber(const std::vector<fs::path>& paths,
                                                const Warn& warn) {
  const std::regex last_number(R"((\d+(?:\.\d+)?)\D*$)");
  std::vector<std::pair<long double, TableLine>> numbered;
  for (const fs::path& path : paths) {
    const std::string name = path.stem();
    if (std::smatch match; std::regex_search(name, match, last_number))
      numbered.push_back({std::stold(match[1]), {path, match[1]}});
  }
  std::ranges::stable_sort(numbered, {}, [](const auto& entry) { return entry.first; });
  std::vector<TableLine> lines;
  lines.reserve(numbered.size());
  for (auto& [number, line] : numbered) lines.push_back(std::move(line));
  std::vector<ImageFile> files;
  if (lines.empty()) return files;
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(lines, "", warn));
  for (const TableRow& row : rows) files.push_back({row.stamp_ns, row.where, row.where});
  return files;
}

absl::StatusOr<Listing> ListColorFrames(const fs::path& folder, const Warn& warn) {
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ReadTable(folder / "rgb.txt", warn));
  const std::vector<ImageFile> colors = FilesOf(rows, folder);
  return Paired(colors, colors, "", warn);
}

absl::StatusOr<Listing> ListFrames(const fs::path& folder, const Warn& warn) {
  if (Exists(folder / "depth.txt")) return FromLists(folder, warn);
  for (const fs::path& path : ListFolder(folder)) {
    if (HasAny(LowerName(path), {"assoc"}) && LowerName(path).ends_with(".txt"))
      return FromAssociations(path, warn);
  }
  return FromNames(folder, warn);
}

}  // namespace voxhub
