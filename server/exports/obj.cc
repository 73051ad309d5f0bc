#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "server/exports/formats.h"
#include "server/exports/textures.h"

namespace voxhub {
namespace {

// Vertices count from 1 over the whole file, and `before` of them came earlier.
std::string LinesOf(const TexturedPage& page, size_t number, size_t before) {
  const gpu::Mesh& mesh = page.atlas.mesh;
  std::string text = absl::StrFormat("usemtl page_%d\n", number);
  for (size_t i = 0; i < mesh.vertices.size(); ++i) {
    const gpu::Float3& p = mesh.vertices[i].position;
    const gpu::Float3& n = mesh.normals[i];
    absl::StrAppendFormat(&text, "v %.5f %.5f %.5f\nvt %.6f %.6f\nvn %.3f %.3f %.3f\n",
                          page.offset.x() + p.x, page.offset.y() + p.y, page.offset.z() + p.z,
                          page.UvOf(i).x(), 1 - page.UvOf(i).y(), n.x, n.y, n.z);
  }
  for (const auto& [a, b, c] : mesh.triangles)
    absl::StrAppendFormat(&text, "f %1$d/%1$d/%1$d %2$d/%2$d/%2$d %3$d/%3$d/%3$d\n", before + a + 1,
                          before + b + 1, before + c + 1);
  return text;
}

}  // namespace

absl::StatusOr<Exported> ExportObj(Map& map, const ExportOptions& options) {
  // Both ends may keep each image's file open until the export is whole.
  constexpr size_t kMaxPages = 400;
  constexpr size_t kMaxPagesInMemory = 40;
  if (options.name.find_first_of("\r\n") != std::string::npos)
    return Invalid("a file's name is one line");
  SpillBuffer lines(absl::StrCat("# voxhub map, in metres\nmtllib ", options.name, ".mtl\n"));
  std::string materials;
  Exported images;
  size_t vertex_count = 0;
  RETURN_IF_ERROR(ForEachTexturedPage(map, options, [&](const TexturedPage& page) {
    const size_t number = images.size();
    if (number == kMaxPages)
      return Invalid("an OBJ has up to ", kMaxPages,
                     " images; give a region or a larger texel, or export a .glb");
    RETURN_IF_ERROR(lines.Append(LinesOf(page, number, vertex_count)));
    vertex_count += page.atlas.mesh.vertices.size();
    absl::StrAppendFormat(&materials, "newmtl page_%1$d\nKd 1 1 1\nillum 1\nmap_Kd %2$s.%1$d.jpg\n",
                          number, options.name);
    images.push_back({absl::StrCat(number, ".jpg"), SpillBuffer(page.jpeg)});
    return number < kMaxPagesInMemory ? absl::OkStatus() : images.back().bytes.Spill();
  }));
  images.push_back({"mtl", SpillBuffer(std::move(materials))});
  images.push_back({options.format, std::move(lines)});
  return images;
}

}  // namespace voxhub
