#include <fstream>
#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/map_file.h"
#include "tools/cli/commands.h"
#include "tools/cli/console.h"
#include "tools/cli/conversion.h"
#include "tools/cli/json.h"
#include "tools/cli/link.h"
#include "tools/recording/files.h"

namespace voxhub {

absl::Status RunCreate(const LibraryArguments& arguments) {
  ASSIGN_OR_RETURN(const auto connection, Connect(arguments.server));
  RETURN_IF_ERROR(connection.CreateMap(arguments.map, arguments.voxel_size_m));
  absl::PrintF("Created map '%s' on %s\n", arguments.map, connection.address());
  return absl::OkStatus();
}

absl::Status RunImport(const LibraryArguments& arguments) {
  std::string format = LowerName(arguments.file);
  format.erase(0, format.rfind('.') + 1);
  std::unique_ptr<MapStore> store;
  if (IsForeignFormat(format)) {
    RETURN_IF_ERROR(Within(arguments.file, File::OpenToRead(arguments.file)).status());
  } else {
    if (arguments.voxel_size_m) return Invalid("--voxel is only for a mesh");
    format.clear();
    // This undoes a commit that a crash cut short, and keeps writers out while the file is read.
    ASSIGN_OR_RETURN(store, Within(arguments.file, OpenMapFile(arguments.file, Access::kRead)));
  }
  ASSIGN_OR_RETURN(const auto connection, Connect(arguments.server));
  Console console;
  console.StartProgress("Importing");
  std::ifstream file(arguments.file, std::ios::binary);
  RETURN_IF_ERROR(connection.ImportMap(arguments.map, file, format, arguments.voxel_size_m));
  console.EndProgress();
  absl::PrintF("Imported %s as map '%s' on %s\n", arguments.file, arguments.map,
               connection.address());
  return absl::OkStatus();
}

absl::Status RunList(const LibraryArguments& arguments) {
  ASSIGN_OR_RETURN(const auto connection, Connect(arguments.server));
  ASSIGN_OR_RETURN(const std::vector<std::string> names, connection.ListMaps());
  if (arguments.json) {
    absl::PrintF("%s", ToText({{"maps", names}}));
  } else {
    for (const std::string& name : names) absl::PrintF("%s\n", name);
  }
  return absl::OkStatus();
}

absl::Status RunDelete(const LibraryArguments& arguments) {
  ASSIGN_OR_RETURN(const auto connection, Connect(arguments.server));
  RETURN_IF_ERROR(connection.DeleteMap(arguments.map));
  absl::PrintF("Deleted map '%s' from %s\n", arguments.map, connection.address());
  return absl::OkStatus();
}

}  // namespace voxhub
