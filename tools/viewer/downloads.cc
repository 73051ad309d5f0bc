#include "tools/viewer/downloads.h"

#include <algorithm>
#include <utility>
#include "absl/strings/ascii.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

// It goes into a header.
std::string Plain(std::string name) {
  std::ranges::replace_if(
      name, [](char c) { return !absl::ascii_isalnum(c) && c != '.' && c != '-'; }, '_');
  return name;
}

}  // namespace

absl::StatusOr<PageReply> Downloads::Prepare(const client::Connection& connection,
                                             const Json& request) {
  constexpr size_t kMaxFiles = 4;
  client::ExportOptions options{RegionOf(request), request.value("component", 0u),
                                Plain(request.at("name")), BandOf(request)};
  options.texture = request.value("texture", false);
  std::map<std::string, SpillBuffer> contents;
  const auto write = [&contents](const std::string& extension, std::string_view piece) {
    return contents[extension].Append({piece.data(), piece.size()});
  };
  RETURN_IF_ERROR(connection.Export(request.at("map"), request.at("format"), write, options));

  Json listed = Json::array();
  const absl::MutexLock lock(&mutex_);
  for (auto& [extension, content] : contents) {
    const auto file = files_[++last_number_] = std::make_shared<const File>(
        File{Plain(options.name + "." + extension), std::move(content)});
    listed.push_back(
        {{"number", last_number_}, {"name", file->name}, {"size", file->content.size()}});
  }
  while (files_.size() > kMaxFiles) files_.erase(files_.begin());
  return PageReply{{{"files", listed}}};
}

std::shared_ptr<const Downloads::File> Downloads::Find(uint64_t number) {
  const absl::MutexLock lock(&mutex_);
  const auto found = files_.find(number);
  return found == files_.end() ? nullptr : found->second;
}

}  // namespace voxhub
