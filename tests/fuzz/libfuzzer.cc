// libFuzzer passes over flags that start with two dashes, and these are ours:
// --target=NAME, and --seeds=FOLDER for where to write its seeds.
#include <cstdint>
#include <span>

#include "absl/strings/strip.h"
#include "proto/status/macros.h"
#include "tests/fuzz/targets.h"
#include "tools/recording/files.h"

namespace {
voxhub::fuzz::Target target;
}  // namespace

// NOLINTNEXTLINE(readability-non-const-parameter): libFuzzer gives the signature.
extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
  std::filesystem::path folder;
  for (absl::string_view argument : std::span(*arguments, *count)) {
    if (absl::ConsumePrefix(&argument, "--target="))
      target = voxhub::fuzz::AllTargets().at(std::string(argument));
    if (absl::ConsumePrefix(&argument, "--seeds=")) folder = std::string(argument);
  }
  CHECK(target.run != nullptr);
  int number = 0;
  for (const std::string& seed : folder.empty() ? std::vector<std::string>() : target.seeds())
    CHECK(voxhub::WriteFile(folder / ("seed-" + std::to_string(++number)), seed).ok());
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  target.run({reinterpret_cast<const char*>(data), size});
  return 0;
}
