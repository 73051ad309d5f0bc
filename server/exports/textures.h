#pragma once

#include <string>

#include "absl/functional/function_ref.h"
#include "server/exports/atlas.h"
#include "server/exports/export.h"

namespace voxhub {

struct TexturedPage {
  // Returns a vertex's place in the image, from 0 to 1 and from its top left corner.
  Eigen::Vector2f UvOf(size_t vertex) const {
    return atlas.texels[vertex].cwiseQuotient(
        Eigen::Vector2i(atlas.width, atlas.height).cast<float>());
  }

  const AtlasPage& atlas;
  std::string jpeg;
  Eigen::Vector3d offset;  // The vertices count from this.
};

// Decimates the surface, lays it out, and paints its texels from the keyframes, one page at a time.
absl::Status ForEachTexturedPage(const Map& map, const ExportOptions& options,
                                 absl::FunctionRef<absl::Status(const TexturedPage&)> visit);

}  // namespace voxhub
