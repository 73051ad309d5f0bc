#include "server/service/process.h"

#include <ctime>
#include <filesystem>
#include <iterator>

#include "server/map/budget.h"

namespace voxhub {
namespace {

size_t CountEntries(const char* folder) {
  std::error_code ignored;
  return std::distance(std::filesystem::directory_iterator(folder, ignored), {});
}

}  // namespace

ProcessUse ProcessUse::Measure() {
  return {ResidentBytes(), CountEntries("/proc/self/task"), CountEntries("/proc/self/fd"),
          static_cast<double>(std::clock()) / CLOCKS_PER_SEC};
}

}  // namespace voxhub
