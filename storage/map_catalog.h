#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/map_store.h"
#include "storage/temp_file.h"

namespace voxhub {

// Where a server keeps its maps, by names that are fit for files. Any thread may call it.
class MapCatalog {
 public:
  virtual ~MapCatalog() = default;

  // For people.
  virtual std::string Describe() const = 0;
  virtual absl::StatusOr<std::vector<std::string>> Names() = 0;

  // For this server alone, as long as the store lives. NOT_FOUND if there is no such map.
  virtual absl::StatusOr<std::unique_ptr<MapStore>> Open(const std::string& name) = 0;

  // Both fail with ALREADY_EXISTS if the name is taken, and never leave half a map.
  virtual absl::Status Create(const std::string& name, double voxel_size_m) = 0;
  // `temp` is from StartImport, and holds a map file by now.
  virtual absl::Status Import(const std::string& name, TempFile temp) = 0;
  virtual absl::StatusOr<TempFile> StartImport() = 0;
  // Takes back an import that is not open.
  virtual absl::Status Discard(const std::string& name) = 0;
};

}  // namespace voxhub
