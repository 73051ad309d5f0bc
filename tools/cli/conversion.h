// A server leaves the conversion of an imported file to a child process with bounded memory and
// time, since a damaged file can crash the libraries that read it.
#pragma once

#include <algorithm>
#include <array>

#include "absl/strings/string_view.h"
#include "server/rpc/import_converter.h"

namespace voxhub {

inline bool IsForeignFormat(absl::string_view extension) {
  constexpr std::array<absl::string_view, 6> kFormats = {"vdb", "ply", "stl", "obj", "glb", "dae"};
  return std::ranges::count(kFormats, extension) > 0;
}

// The child is this program, with this for its first argument.
inline constexpr absl::string_view kConversionArgument = "--convert-import";

ImportConverter MakeImportConverter(size_t memory_bytes);
// This is the child's main function.
int RunConversion(int argc, char** argv);

}  // namespace voxhub
