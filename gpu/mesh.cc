#include "gpu/mesh.h"

#include <meshoptimizer.h>

#include <numeric>

namespace voxhub::gpu {

void Mesh::Append(const Mesh& other) {
  const auto before = static_cast<uint32_t>(vertices.size());
  vertices.insert(vertices.end(), other.vertices.begin(), other.vertices.end());
  normals.insert(normals.end(), other.normals.begin(), other.normals.end());
  for (const auto& [a, b, c] : other.triangles)
    triangles.push_back({before + a, before + b, before + c});
}

void Mesh::MarkLevel(int level) {
  for (MeshVertex& vertex : vertices) vertex.packed_color |= level << kLevelShift;
}

namespace {

// For each vertex, the first that is at its place.
std::vector<uint32_t> FirstAtEachPlace(const std::vector<MeshVertex>& vertices) {
  std::vector<uint32_t> first(vertices.size());
  std::iota(first.begin(), first.end(), 0);
  std::vector<uint32_t> shared;
  std::vector<Float3> positions;
  for (const uint32_t i : first) {
    if ((vertices[i].packed_color & MeshVertex::kSharedBit) == 0) continue;
    shared.push_back(i);
    positions.push_back(vertices[i].position);
  }
  // Places are numbered in the order in which they turn up.
  std::vector<uint32_t> place(shared.size());
  meshopt_generateVertexRemap(place.data(), nullptr, shared.size(), positions.data(), shared.size(),
                              sizeof(Float3));
  std::vector<uint32_t> first_at_place;
  for (size_t i = 0; i < shared.size(); ++i) {
    if (place[i] == first_at_place.size()) first_at_place.push_back(shared[i]);
    first[shared[i]] = first_at_place[place[i]];
  }
  return first;
}

}  // namespace

Mesh Weld(Mesh mesh) {
  const std::vector<uint32_t> first = FirstAtEachPlace(mesh.vertices);
  constexpr uint32_t kUnused = UINT32_MAX;
  std::vector<uint32_t> numbers(first.size(), kUnused);
  for (Triangle& t : mesh.triangles) t = {first[t[0]], first[t[1]], first[t[2]]};
  std::erase_if(mesh.triangles,
                [](const Triangle& t) { return t[0] == t[1] || t[1] == t[2] || t[2] == t[0]; });
  for (const Triangle& t : mesh.triangles) numbers[t[0]] = numbers[t[1]] = numbers[t[2]] = 0;

  uint32_t used = 0;
  for (size_t i = 0; i < numbers.size(); ++i) {
    if (numbers[i] == kUnused) continue;
    mesh.vertices[used] = mesh.vertices[i];
    if (!mesh.normals.empty()) mesh.normals[used] = mesh.normals[i];
    numbers[i] = used++;
  }
  mesh.vertices.resize(used);
  if (!mesh.normals.empty()) mesh.normals.resize(used);
  for (Triangle& t : mesh.triangles) t = {numbers[t[0]], numbers[t[1]], numbers[t[2]]};
  return mesh;
}

}  // namespace voxhub::gpu
