#include <array>
#include <cmath>
#include <nlohmann/json.hpp>
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/exports/chunks.h"
#include "server/exports/formats.h"
#include "server/exports/textures.h"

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

template <typename Plain>
absl::string_view BytesOf(const std::vector<Plain>& values) {
  return {reinterpret_cast<const char*>(values.data()), values.size() * sizeof(Plain)};
}

class GlbBody {
 public:
  // Each of these two adds a primitive. All vertex colours share the first material.
  absl::Status Add(const gpu::Mesh& mesh) {
    if (mesh.triangles.empty()) return absl::OkStatus();
    std::string colors;
    for (const gpu::MeshVertex& vertex : mesh.vertices)
      Put(colors, LinearColor(vertex.packed_color));
    return AddPrimitive(
        mesh, 0, "COLOR_0", colors,
        {{"type", "VEC4"}, {"componentType", kUnsignedShort}, {"normalized", true}});
  }

  absl::Status Add(const TexturedPage& page) {
    const size_t number = images_.size();
    images_.push_back({{"bufferView", views_.size()}, {"mimeType", "image/jpeg"}});
    RETURN_IF_ERROR(AddView(page.jpeg, Json::object()));
    std::string places;
    for (size_t i = 0; i < page.atlas.texels.size(); ++i)
      Put(places, std::array{page.UvOf(i).x(), page.UvOf(i).y()});
    return AddPrimitive(page.atlas.mesh, number, "TEXCOORD_0", places,
                        {{"type", "VEC2"}, {"componentType", kFloat}});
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
    for (size_t i = 0; i < images_.size(); ++i) {
      json["images"][i] = images_[i];
      json["textures"][i]["source"] = i;
      json["materials"][i]["pbrMetallicRoughness"] = {{"metallicFactor", 0},
                                                      {"baseColorTexture", {{"index", i}}}};
    }
    json["buffers"][0]["byteLength"] = buffer.size();
    json["bufferViews"] = views_;
    json["accessors"] = accessors_;
    return json;
  }

  Eigen::Vector3d offset = Eigen::Vector3d::Zero();  // The vertices count from this.
  SpillBuffer buffer;

 private:
  // The vertices have one more attribute beside their positions and normals.
  absl::Status AddPrimitive(const gpu::Mesh& mesh, size_t material, const char* attribute,
                            absl::string_view values, Json accessor) {
    std::string positions;
    Eigen::AlignedBox3f bounds;
    for (const auto& [p, packed_color] : mesh.vertices) {
      Put(positions, p);
      bounds.extend(Eigen::Vector3f(p.x, p.y, p.z));
    }
    const size_t first = accessors_.size();
    const size_t count = mesh.vertices.size();
    const auto corner = [](const Eigen::Vector3f& p) { return Json{p.x(), p.y(), p.z()}; };
    RETURN_IF_ERROR(AddArray(positions, count, kVertexTarget,
                             {{"type", "VEC3"},
                              {"componentType", kFloat},
                              {"min", corner(bounds.min())},
                              {"max", corner(bounds.max())}}));
    RETURN_IF_ERROR(AddArray(BytesOf(mesh.normals), count, kVertexTarget,
                             {{"type", "VEC3"}, {"componentType", kFloat}}));
    RETURN_IF_ERROR(AddArray(values, count, kVertexTarget, std::move(accessor)));
    RETURN_IF_ERROR(AddArray(BytesOf(mesh.triangles), 3 * mesh.triangles.size(), kIndexTarget,
                             {{"type", "SCALAR"}, {"componentType", kUnsignedInt}}));
    primitives_.push_back(
        {{"attributes", {{"POSITION", first}, {"NORMAL", first + 1}, {attribute, first + 2}}},
         {"indices", first + 3},
         {"material", material}});
    return absl::OkStatus();
  }

  absl::Status AddArray(absl::string_view bytes, size_t count, int target, Json accessor) {
    accessor["bufferView"] = views_.size();
    accessor["count"] = count;
    accessors_.push_back(std::move(accessor));
    return AddView(bytes, {{"target", target}});
  }

  absl::Status AddView(absl::string_view bytes, Json view) {
    // A file's size is 32 bits, and the description needs room too.
    constexpr uint64_t kMaxBytes = 4'200'000'000;
    if (buffer.size() + bytes.size() > kMaxBytes)
      return Invalid("the mesh is too large for a GLB file; give a region");
    view.update({{"buffer", 0}, {"byteOffset", buffer.size()}, {"byteLength", bytes.size()}});
    views_.push_back(std::move(view));
    RETURN_IF_ERROR(buffer.Append(bytes));
    return buffer.Append(std::string((4 - bytes.size() % 4) % 4, 0));
  }

  Json images_ = Json::array();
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
  const auto add_page = [&body](const TexturedPage& page) {
    body.offset = page.offset;
    return body.Add(page);
  };
  const auto add_chunk = [&](const ResidentChunk& chunk) {
    body.offset = chunk.offset;
    return body.Add(chunk.Surface(options.max_error_m));
  };
  RETURN_IF_ERROR(options.texture ? ForEachTexturedPage(map, options, add_page)
                                  : ForEachChunk(map, options, add_chunk));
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
