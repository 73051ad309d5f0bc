#include "storage/folder_catalog.h"

#include <cstdio>
#include <utility>

#include "proto/status/errors.h"
#include "storage/map_file.h"

namespace voxhub {
namespace {

constexpr const char* kExtension = ".voxhub";

class FolderCatalog final : public MapCatalog {
 public:
  explicit FolderCatalog(std::filesystem::path folder) : folder_(std::move(folder)) {}

  std::string Describe() const override { return folder_; }

  absl::StatusOr<std::vector<std::string>> Names() override {
    std::vector<std::string> names;
    std::error_code error;
    for (const auto& entry : std::filesystem::directory_iterator(folder_, error)) {
      if (entry.path().extension() == kExtension) names.push_back(entry.path().stem());
    }
    return names;
  }

  absl::StatusOr<std::unique_ptr<MapStore>> Open(const std::string& name) override {
    return OpenMapFile(FileOf(name), Access::kWrite);
  }

  absl::Status Create(const std::string& name, double voxel_size_m) override {
    return CreateMapFile(FileOf(name), voxel_size_m);
  }
  absl::Status Import(const std::string& name, TempFile temp) override {
    return PublishMapFile(std::move(temp), FileOf(name));
  }
  absl::StatusOr<TempFile> StartImport() override { return TempFile::Create(folder_); }

  absl::Status Discard(const std::string& name) override {
    return std::remove(FileOf(name).c_str()) == 0 ? absl::OkStatus()
                                                  : SystemFailure("remove the file");
  }

 private:
  std::filesystem::path FileOf(const std::string& name) const {
    return folder_ / (name + kExtension);
  }

  const std::filesystem::path folder_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<MapCatalog>> OpenFolderCatalog(const std::filesystem::path& folder) {
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  if (error) return Invalid("cannot use ", folder.string(), " as a folder: ", error.message());
  TempFile::RemoveAbandoned(folder);
  return std::make_unique<FolderCatalog>(folder);
}

}  // namespace voxhub
