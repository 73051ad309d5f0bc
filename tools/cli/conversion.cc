#include "tools/cli/conversion.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/exports/spill_buffer.h"
#include "server/imports/import.h"
#include "storage/map_tables.h"
#include "tools/recording/mesh_file.h"

namespace voxhub {
namespace {

// Returns the status that `waitpid` gives.
absl::StatusOr<int> RunChild(std::vector<std::string> words, const std::filesystem::path& log) {
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, log.c_str(), O_WRONLY, 0);
  posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
  pid_t child = 0;
  const int error =
      posix_spawn(&child, "/proc/self/exe", &actions, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) return absl::ErrnoToStatus(error, "the conversion cannot start");
  int status = 0;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) continue;
  return status;
}

absl::Status Convert(size_t memory_bytes, const ForeignFile& foreign, const File& map_file) {
  constexpr size_t kPieceBytes = 1 << 20;
  if (!IsForeignFormat(foreign.format))
    return Invalid("a map is imported from a .voxhub, .vdb, .ply, .stl, .obj, .glb or .dae file");
  if (foreign.voxel_size_m && foreign.format == "vdb")
    return Invalid("a .vdb keeps its own voxel size");
  const double voxel_m = foreign.voxel_size_m.value_or(0.02);
  if (!(voxel_m >= kMinVoxelSizeM && voxel_m <= kMaxVoxelSizeM))
    return Invalid("the voxel size must be 0.002 to 0.5 m");
  ASSIGN_OR_RETURN(const TempFile log, CreateTemporaryFile());
  const std::string folder = log.path().string() + ".import";
  const absl::Cleanup remove = [&folder] {
    std::error_code ignored;
    std::filesystem::remove_all(folder, ignored);
  };
  std::filesystem::create_directory(folder);
  // The readers go by a file's extension.
  const std::string input = absl::StrCat(folder, "/file.", foreign.format);
  std::filesystem::create_symlink(std::filesystem::absolute(foreign.path), input);
  ASSIGN_OR_RETURN(const int status, RunChild({"voxhub", std::string(kConversionArgument), input,
                                               folder + "/map.voxhub", absl::StrCat(voxel_m),
                                               absl::StrCat(memory_bytes)},
                                              log.path()));
  if (!WIFEXITED(status))
    return Invalid("the file is damaged: its reader crashed, or took too long");
  if (WEXITSTATUS(status) != 0)
    return Invalid(
        absl::StrReplaceAll(log.file().Read(0, 1000).value_or(""), {{input, "the file"}}));
  ASSIGN_OR_RETURN(const File made, File::OpenToRead(folder + "/map.voxhub"));
  for (uint64_t offset = 0; offset < made.Size(); offset += kPieceBytes) {
    ASSIGN_OR_RETURN(const std::string piece, made.Read(offset, kPieceBytes));
    RETURN_IF_ERROR(map_file.Append(piece));
  }
  return absl::OkStatus();
}

absl::Status ConvertHere(const std::filesystem::path& input, const std::filesystem::path& output,
                         double voxel_m, size_t memory_bytes) try {
  // This is many times what a sound .vdb takes.
  constexpr rlim_t kBaseSeconds = 60;
  constexpr rlim_t kBytesPerSecond = 50'000;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  const rlimit memory{memory_bytes, memory_bytes};
  const rlimit none{0, 0};
  setrlimit(RLIMIT_DATA, &memory);
  setrlimit(RLIMIT_CORE, &none);
  if (input.extension() != ".vdb") {
    ASSIGN_OR_RETURN(const client::LinkMesh mesh, ReadMesh(input));
    return ImportMesh(mesh.vertices, mesh.triangles, voxel_m, memory_bytes, output);
  }
  const rlim_t seconds = kBaseSeconds + std::filesystem::file_size(input) / kBytesPerSecond;
  const rlimit time{seconds, seconds};
  setrlimit(RLIMIT_CPU, &time);
  return ImportVdb(input, output);
} catch (const std::bad_alloc&) {
  return Invalid("the file is damaged, or needs more than the server's ", memory_bytes / 1'000'000,
                 " MB of memory");
} catch (const std::exception& error) {
  return Invalid("the file cannot be read: ", absl::CHexEscape(error.what()));
}

}  // namespace

ImportConverter MakeImportConverter(size_t memory_bytes) {
  return std::bind_front(Convert, memory_bytes);
}

int RunConversion(int argc, char** argv) {
  if (argc != 6) return 2;
  const absl::Status status =
      ConvertHere(argv[2], argv[3], std::stod(argv[4]), std::stoull(argv[5]));
  absl::PrintF("%s", status.message());
  return status.ok() ? 0 : 1;
}

}  // namespace voxhub
