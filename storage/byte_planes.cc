#include "storage/byte_planes.h"

#include <zstd.h>

#include <memory>

#include "proto/status/macros.h"

namespace voxhub {

std::string PackPlanes(std::span<BytePlane> planes) {
  const std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> context(ZSTD_createCCtx(),
                                                                   ZSTD_freeCCtx);
  // In noise a short match costs more than its bytes.
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, 1);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_minMatch, 7);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_hashLog, 6);
  std::string packed;
  for (BytePlane& plane : planes) {
    const std::string& plain = plane.bytes();
    const size_t first = packed.size();
    packed.resize(first + ZSTD_compressBound(plain.size()));
    const size_t size = ZSTD_compress2(context.get(), &packed[first], packed.size() - first,
                                       plain.data(), plain.size());
    CHECK(!ZSTD_isError(size));
    packed.resize(first + size);
  }
  packed.shrink_to_fit();
  return packed;
}

bool UnpackPlanes(absl::string_view bytes, std::span<BytePlane> planes) {
  // A byte for each voxel of half a million leaves.
  constexpr size_t kMaxPlaneBytes = 256 << 20;
  for (BytePlane& plane : planes) {
    const size_t packed = ZSTD_findFrameCompressedSize(bytes.data(), bytes.size());
    const auto size = ZSTD_getFrameContentSize(bytes.data(), bytes.size());
    if (ZSTD_isError(packed) != 0 || size > kMaxPlaneBytes) return false;
    plane.bytes().resize(size);
    if (ZSTD_decompress(plane.bytes().data(), size, bytes.data(), packed) != size) return false;
    bytes.remove_prefix(packed);
  }
  return bytes.empty();
}

}  // namespace voxhub
