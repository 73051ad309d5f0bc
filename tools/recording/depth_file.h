// Depth images as files: PNG, TIFF, PGM and NumPy's npy.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "proto/codecs/image.h"

namespace voxhub {

// It is in lower case, with its dot.
bool IsDepthExtension(const std::string& extension);

struct DepthFile {
  Image<uint16_t> depth;
  bool had_metres = false;
};

// The first bytes tell the format. Integers stay as they are. Floats are metres and are brought to
// `units_per_m`, unless they are so large that they must be in those units already.
absl::StatusOr<DepthFile> DecodeDepthFile(absl::string_view bytes, double units_per_m);

}  // namespace voxhub
