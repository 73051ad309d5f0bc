#include <array>
#include <cmath>
#include <nlohmann/json.hpp>
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/exports/chunks.h"
#include "server/exports/formats.h"

namespace voxhub {
namespace {

using Json = nlohmann::json;

// glTF's numbers, which are OpenGL's.
constexpr int kUnsignedShort = 5123;
constexpr int kUnsignedInt = 5125;
constexpr int kFloat = 5126;
constexpr int kVertexTarget = 34962;
constexpr int kIndexTarget = 34963;

// The colours of glTF's vertices are linear, and a camera's are sRGB.
std::array<uint16_t, 4> LinearColor(uint32_t packed_color) {
  static const auto kTable = [] {
    std::array<uint16_t, 256> table{};
    for (int i = 0; i < 256; ++i) {
      const double c = i / 255.0;
      table[i] = static_cast<uint16_t>(std::lround(
          UINT16_MAX * (c <= 0.04045 ? c / 12.92 : std::pow((c + 0.055) / 1.055, 2.4))));
    }
    return table;
  }();
  return {kTable[packed_color & 255], kTable[packed_color >> 8 & 255],
          kTable[packed_color >> 16 & 255], UINT16_MAX};
}

class GlbBody {
 public:
  // As a primitive of its own.
  absl::Status Add(const gpu::Mesh& mesh) {
    if (mesh.triangles.empty()) return absl::OkStatus();
    std::string positions;
    std::string colors;
    Eigen::AlignedBox3f bounds;
    for (const auto& [p, packed_color] : mesh.vertices) {
      Put(positions, p);
      Put(colors, LinearColor(packed_color));
      bounds.extend(Eigen::Vector3f(p.x, p.y, p.z));
    }
    const size_t first = accessors_.size();
    const auto corner = [](const Eigen::Vector3f& p) { return Json{p.x(), p.y(), p.z()}; };
    RETURN_IF_ERROR(AddArray(positions, kVertexTarget,
                             {{"type", "VEC3"},
                              {"componentType", kFloat},
                              {"count", mesh.vertices.size()},
                              {"min", corner(bounds.min())},
                              {"max", corner(bounds.max())}}));
    RETURN_IF_ERROR(AddArray(colors, kVertexTarget,
                             {{"type", "VEC4"},
                              {"componentType", kUnsignedShort},
                              {"normalized", true},
                              {"count", mesh.vertices.size()}}));
    RETURN_IF_ERROR(AddArray({reinterpret_cast<const char*>(mesh.triangles.data()),
                              mesh.triangles.size() * sizeof(gpu::Triangle)},
                             kIndexTarget,
                             {{"type", "SCALAR"},
                              {"componentType", kUnsignedInt},
                              {"count", 3 * mesh.triangles.size()}}));
    primitives_.push_back({{"attributes", {{"POSITION", first}, {"COLOR_0", first + 1}}},
                           {"indices", first + 2},
                           {"material", 0}});
    return absl::OkStatus();
  }

  Json Description() const {
    // glTF's up is y, and the map's is z.
    const Json root = {{"name", "map"}, {"rotation", {-std::sqrt(0.5), 0, 0, std::sqrt(0.5)}}};
    Json json = {{"asset", {{"version", "2.0"}, {"generator", "voxhub"}}},
                 {"scene", 0},
                 {"nodes", Json::array({root})}};
    json["scenes"][0]["nodes"] = Json::array({0});
    if (!offset.isZero(0)) json["nodes"][0]["translation"] = {offset.x(), offset.z(), -offset.y()};
    if (primitives_.empty()) return json;
    json["nodes"][0]["mesh"] = 0;
    json["meshes"][0]["primitives"] = primitives_;
    json["materials"][0]["pbrMetallicRoughness"]["metallicFactor"] = 0;
    json["buffers"][0]["byteLength"] = buffer.size();
    json["bufferViews"] = views_;
    json["accessors"] = accessors_;
    return json;
  }

  Eigen::Vector3d offset = Eigen::Vector3d::Zero();  // The vertices count from this.
  SpillBuffer buffer;

 private:
  absl::Status AddArray(absl::string_view bytes, int target, Json accessor) {
    // A file's size is 32 bits, and the description needs room too.
    constexpr uint64_t kMaxBytes = 4'200'000'000;
    if (buffer.size() + bytes.size() > kMaxBytes)
      return Invalid("the mesh is too large for a GLB file; give a region");
    accessor["bufferView"] = views_.size();
    accessors_.push_back(std::move(accessor));
    views_.push_back({{"buffer", 0},
                      {"byteOffset", buffer.size()},
                      {"byteLength", bytes.size()},
                      {"target", target}});
    return buffer.Append(bytes);
  }

  Json views_ = Json::array();
  Json accessors_ = Json::array();
  Json primitives_ = Json::array();
};

std::string ChunkHead(uint64_t size, absl::string_view type) {
  std::string bytes;
  Put(bytes, static_cast<uint32_t>(size));
  return absl::StrCat(bytes, type);
}

}  // namespace

absl::StatusOr<Exported> ExportGlb(Map& map, const ExportOptions& options) {
  GlbBody body;
  RETURN_IF_ERROR(ForEachChunk(map, options, [&body](const ResidentChunk& hand) {
    body.offset = hand.offset;
    for (const auto& [voxel_m, level] : hand.chunk.levels())
      RETURN_IF_ERROR(body.Add(hand.Surface(level)));
    return absl::OkStatus();
  }));
  std::string text = body.Description().dump();
  text.resize((text.size() + 3) / 4 * 4, ' ');
  text = ChunkHead(text.size(), "JSON") + text;
  if (body.buffer.size() > 0) text += ChunkHead(body.buffer.size(), {"BIN", 4});
  std::string header = "glTF";
  Put(header, uint32_t{2});
  Put(header, static_cast<uint32_t>(12 + text.size() + body.buffer.size()));
  return FileOf(options.format, header + text, std::move(body.buffer));
}

}  // namespace voxhub
