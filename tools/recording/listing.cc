#include "tools/recording/listing.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <regex>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "tools/recording/columns.h"
#include "tools/recording/depth_file.h"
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

StampUnit UnitOfFrames(const Table& depths, const std::string& name, StampUnit given,
                       const Warn& warn) {
  if (depths.stamp_unit || given) return depths.stamp_unit ? depths.stamp_unit : given;
  return GuessStampUnit(StampsOf(depths.lines), name, warn);
}

// Frames that were counted, and perhaps thinned, have multiples of one step.
bool AreCounts(const Table& table) {
  constexpr long double kMaxStep = 1000;
  std::vector<long double> numbers = StampsOf(table.lines);
  std::ranges::sort(numbers);
  long double step = kMaxStep;
  for (size_t i = 1; i < numbers.size(); ++i)
    step = std::min(step, std::max(numbers[i] - numbers[i - 1], 1.0L));
  return step < kMaxStep && std::ranges::all_of(numbers, [&](long double number) {
           return std::fmod(number - (numbers.front() < step ? numbers.front() : 0), step) == 0;
         });
}

// Each line has a stamp and an image twice, with the depth first or second.
absl::StatusOr<Listing> FromAssociations(const fs::path& file, StampUnit unit, const Warn& warn) {
  constexpr size_t kMaxLineBytes = 2000;  // The matcher recurses for each.
  const std::regex pair(
      R"((.*?\.(?:png|jpe?g|npy|tiff?|pgm))[ \t,;]+(.*\.(?:png|jpe?g|npy|tiff?|pgm)))",
      std::regex::icase);
  ASSIGN_OR_RETURN(const std::string text, ReadText(file));
  std::array<std::vector<TableLine>, 2> columns;
  for (const auto& [where, line, raw] : SplitTable(text, file.string()).lines) {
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
    return DecodeDepthFile(ReadFile(image_of(line).path).value_or(""), 1).ok();
  };
  size_t telling = 0;
  while (telling < columns[0].size() && !is_depth(columns[0][telling]) &&
         !is_depth(columns[1][telling]))
    ++telling;
  if (telling < columns[0].size() && !is_depth(columns[0][telling]))
    std::swap(columns[0], columns[1]);

  const Table table{.lines = columns[0]};
  if (!AreCounts(table)) unit = UnitOfFrames(table, file.string(), unit, warn);
  std::map<std::string, ImageFile> colors;
  for (const TableLine& line : columns[1]) colors[line.where] = image_of(line);
  // A colour that goes with two depths is no fault, so nothing is said of its stamps.
  std::map<fs::path, int64_t> color_stamps;
  const Warn silent = [](const std::string& /*warning*/) {};
  for (const TableRow& row : ParseTable({.lines = columns[1]}, file.string(), silent, unit)
                                 .value_or(std::vector<TableRow>()))
    color_stamps[colors.at(row.where).path] = row.stamp_ns;
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(table, file.string(), warn, unit));
  const std::vector<ImageFile> depths = FilesOf(rows, file.parent_path());
  Listing listing{.counts_frames = !unit && AreFrameNumbers(depths), .stamp_unit = unit};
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

// These are the images in a folder and in those just below it, by their folders.
struct LooseImages {
  using ByFolder = std::map<std::string, std::vector<fs::path>>;

  explicit LooseImages(const fs::path& folder) {
    for (const fs::path& entry : ListFolder(folder)) {
      Add(entry, "");
      for (const fs::path& path : ListFolder(entry)) Add(path, LowerName(entry));
    }
  }

  // An image's own name tells what it is, or else its folder's does.
  void Add(const fs::path& path, const std::string& folder) {
    const std::string name = LowerName(path);
    const std::string extension = fs::path(name).extension();
    const std::string sign = HasAny(name, {"depth", "color", "colour", "rgb"}) ? name : folder;
    const bool is_picture = extension == ".png" || extension == ".jpg" || extension == ".jpeg";
    if (HasAny(sign, {"depth"})) {
      if (IsDepthExtension(extension))
        depths[extension + path.parent_path().string()].push_back(path);
    } else if (is_picture && HasAny(sign, {"color", "colour", "rgb", "image"})) {
      colors[path.parent_path()].push_back(path);
    } else if (is_picture &&
               !HasAny(folder + "/" + name, {"mask", "label", "seg", "instance", "semantic",
                                             "normal", "confidence", "infra", "preview"})) {
      others[path.parent_path()].push_back(path);
    }
  }

  // Returns the colour of so many frames. Where no name says so, pictures as numerous will do.
  std::vector<fs::path> ColorFor(size_t frame_count, const Warn& warn) const {
    ByFolder found = colors;
    for (const auto& [folder, paths] : colors.empty() ? others : ByFolder()) {
      if (2 * paths.size() > frame_count &&
          !DecodeDepthFile(ReadFile(paths.front()).value_or(""), 1).ok())
        found[folder] = paths;
    }
    if (found.size() > 1)
      warn(absl::StrCat("there is colour in each of ", NamesOf(found), "; the first is taken"));
    return found.empty() ? std::vector<fs::path>() : found.begin()->second;
  }

  static std::string NamesOf(const ByFolder& folders) {
    return absl::StrJoin(folders, ", ", [](std::string* out, const auto& entry) {
      *out += entry.second.front().parent_path();
    });
  }

  ByFolder depths;  // The keys begin with the files' extension.
  ByFolder colors;
  ByFolder others;
};

// The lists are what tells the times, and leaving one out is how a user maps without colour.
void WarnOfUnlistedColor(const fs::path& folder, size_t frame_count, const Warn& warn) {
  const std::vector<fs::path> colors =
      LooseImages(folder).ColorFor(frame_count, [](const std::string& /*warning*/) {});
  if (colors.empty()) return;
  warn(absl::StrCat(
      folder.string(), " has images such as ", colors.front().string(),
      " but no rgb.txt, so it is mapped without colour; list them there as `stamp path`"));
}

absl::StatusOr<std::vector<ImageFile>> ReadList(const fs::path& file, StampUnit unit,
                                                const Warn& warn) {
  ASSIGN_OR_RETURN(const Table table, ReadTable(file, Columns::kImage));
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(table, file.string(), warn, unit));
  return FilesOf(rows, file.parent_path());
}

absl::StatusOr<Listing> FromLists(const fs::path& folder, StampUnit unit, const Warn& warn) {
  const fs::path file = folder / "depth.txt";
  ASSIGN_OR_RETURN(const Table table, ReadTable(file, Columns::kImage));
  unit = UnitOfFrames(table, file.string(), unit, warn);
  ASSIGN_OR_RETURN(const std::vector<TableRow> rows, ParseTable(table, file.string(), warn, unit));
  constexpr std::array kColorLists = {"rgb.txt", "color.txt", "colour.txt", "images.txt",
                                      "image.txt"};
  const auto* const name = std::ranges::find_if(
      kColorLists, [&folder](const char* each) { return Exists(folder / each); });
  const fs::path list = name == kColorLists.end() ? fs::path() : folder / *name;
  const absl::StatusOr<std::vector<ImageFile>> colors =
      list.empty() ? std::vector<ImageFile>() : ReadList(list, unit, warn);
  if (!colors.ok()) warn(absl::StrCat(colors.status().message(), "; mapping without colour"));
  Listing listing =
      Paired(FilesOf(rows, folder), colors.value_or(std::vector<ImageFile>()), list, warn);
  listing.stamp_unit = unit;
  if (list.empty()) WarnOfUnlistedColor(folder, rows.size(), warn);
  return listing;
}

absl::StatusOr<Listing> FromNames(const fs::path& folder, StampUnit unit, const Warn& warn) {
  LooseImages images(folder);
  // Beside numbers in another format, a PNG is a picture of them.
  const auto is_png = [](const auto& entry) { return entry.first.starts_with(".png"); };
  if (images.depths.size() > 1 && !std::ranges::all_of(images.depths, is_png))
    std::erase_if(images.depths, is_png);
  if (images.depths.size() > 1)
    return Invalid("there is depth in each of ", LooseImages::NamesOf(images.depths),
                   "; give a folder that has one sequence, or list it in a depth.txt");
  const Table numbers =
      images.depths.empty() ? Table() : NumbersInNames(images.depths.begin()->second, warn);
  if (!AreCounts(numbers)) unit = UnitOfFrames(numbers, folder.string(), unit, warn);
  ASSIGN_OR_RETURN(const std::vector<ImageFile> depths, ByNumber(numbers, warn, unit));
  if (depths.empty()) {
    return Invalid(folder.string(),
                   " is not a recording: it must be a bag, or a folder with a depth.txt, an "
                   "associations.txt or numbered depth images");
  }
  ASSIGN_OR_RETURN(
      const std::vector<ImageFile> colors,
      ByNumber(NumbersInNames(images.ColorFor(depths.size(), warn), warn), warn, unit));
  Listing listing =
      Paired(depths, colors, colors.empty() ? "" : colors.front().path.parent_path(), warn);
  listing.counts_frames = !unit && AreFrameNumbers(depths);
  listing.is_unlisted = true;
  listing.stamp_unit = unit;
  return listing;
}

}  // namespace

absl::StatusOr<Listing> ListColorFrames(const fs::path& folder, const Warn& warn) {
  ASSIGN_OR_RETURN(const std::vector<ImageFile> colors, ReadList(folder / "rgb.txt", {}, warn));
  return Paired(colors, colors, "", warn);
}

absl::StatusOr<Listing> ListFrames(const fs::path& folder, const Warn& warn, StampUnit unit) {
  if (Exists(folder / "depth.txt")) return FromLists(folder, unit, warn);
  for (const fs::path& path : ListFolder(folder)) {
    if (HasAny(LowerName(path), {"assoc"}) && LowerName(path).ends_with(".txt"))
      return FromAssociations(path, unit, warn);
  }
  return FromNames(folder, unit, warn);
}

}  // namespace voxhub
