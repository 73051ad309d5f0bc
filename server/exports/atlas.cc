#include "server/exports/atlas.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <map>

#include "absl/container/flat_hash_map.h"
#include "gpu/disjoint_sets.h"

namespace voxhub {
namespace {

constexpr int kPageSide = 1024;
// A chart keeps to a cube of this many texels a side, so that few of them are wasted.
constexpr float kChartTexels = 192;

Eigen::Vector3f VectorOf(const gpu::Float3& v) { return {v.x, v.y, v.z}; }

// It has the axis that a triangle faces, with 3 added for its negative, and then the cube.
using ChartKey = std::array<int, 4>;

ChartKey KeyOf(const gpu::Mesh& mesh, const gpu::Triangle& t, float texel_m) {
  // The normals of the vertices are less noisy, and decide unless the triangle would fold over.
  constexpr float kMinFacing = 0.2f;
  const auto corner = [&](int i) { return VectorOf(mesh.vertices[t[i]].position); };
  const Eigen::Vector3f own = (corner(1) - corner(0)).cross(corner(2) - corner(0)).normalized();
  Eigen::Vector3f normal = VectorOf(mesh.normals[t[0]] + mesh.normals[t[1]] + mesh.normals[t[2]]);
  int axis = 0;
  normal.cwiseAbs().maxCoeff(&axis);
  if (std::copysign(1.0f, normal[axis]) * own[axis] < kMinFacing)
    (normal = own).cwiseAbs().maxCoeff(&axis);
  // Floors tend to lie on a plane of the lattice, so that is shifted.
  const Eigen::Array3i cube =
      ((corner(0) + corner(1) + corner(2)).array() / (3 * kChartTexels * texel_m) + 0.37f)
          .floor()
          .cast<int>();
  return {axis + (normal[axis] < 0 ? 3 : 0), cube.x(), cube.y(), cube.z()};
}

struct Chart {
  Eigen::Vector2f Project(const gpu::Float3& point, float texel_m) const {
    const Eigen::Vector3f p = VectorOf(point) / texel_m;
    return {p[(axis + 1) % 3], p[(axis + 2) % 3]};
  }
  Eigen::Array2i Size() const {
    return bounds.sizes().array().ceil().cast<int>() + 2 * kChartMargin;
  }

  int axis = 0;
  std::vector<uint32_t> triangles;
  Eigen::AlignedBox2f bounds;
};

std::vector<Chart> FindCharts(const gpu::Mesh& mesh, float texel_m) {
  gpu::DisjointSets sets(mesh.triangles.size());
  std::vector<ChartKey> keys;
  absl::flat_hash_map<std::pair<uint32_t, ChartKey>, uint32_t> first_at_vertex;
  for (uint32_t i = 0; i < mesh.triangles.size(); ++i) {
    keys.push_back(KeyOf(mesh, mesh.triangles[i], texel_m));
    for (const uint32_t vertex : mesh.triangles[i])
      sets.Join(i, first_at_vertex.try_emplace(std::pair(vertex, keys[i]), i).first->second);
  }
  std::vector<Chart> charts;
  std::vector<size_t> chart_of_root(keys.size());
  for (uint32_t i = 0; i < keys.size(); ++i) {
    if (sets.RootOf(i) == i) {
      chart_of_root[i] = charts.size();
      charts.push_back({keys[i][0] % 3});
    }
    Chart& chart = charts[chart_of_root[sets.RootOf(i)]];
    chart.triangles.push_back(i);
    for (const uint32_t vertex : mesh.triangles[i])
      chart.bounds.extend(chart.Project(mesh.vertices[vertex].position, texel_m));
  }
  return charts;
}

void PlaceChart(const gpu::Mesh& mesh, const Chart& chart, const Eigen::Array2i& corner,
                float texel_m, AtlasPage& page) {
  const Eigen::Vector2f shift = (corner + kChartMargin).cast<float>().matrix() - chart.bounds.min();
  std::map<uint32_t, uint32_t> numbers;
  for (const uint32_t index : chart.triangles) {
    gpu::Triangle triangle = mesh.triangles[index];
    for (uint32_t& vertex : triangle) {
      const auto [number, is_new] = numbers.try_emplace(vertex, page.texels.size());
      if (is_new) {
        page.mesh.vertices.push_back(mesh.vertices[vertex]);
        page.mesh.normals.push_back(mesh.normals[vertex]);
        page.texels.emplace_back(chart.Project(mesh.vertices[vertex].position, texel_m) + shift);
      }
      vertex = number->second;
    }
    page.mesh.triangles.push_back(triangle);
  }
  page.width = std::max(page.width, corner.x() + chart.Size().x());
  page.height = std::max(page.height, corner.y() + chart.Size().y());
}

}  // namespace

// This is shelf packing, with the tallest charts first.
std::vector<AtlasPage> MakeAtlas(const gpu::Mesh& mesh, float texel_m) {
  std::vector<Chart> charts = FindCharts(mesh, texel_m);
  std::ranges::stable_sort(charts, std::greater(),
                           [](const Chart& chart) { return chart.Size().y(); });
  std::vector<AtlasPage> pages;
  Eigen::Array2i corner(0, 0);
  for (const Chart& chart : charts) {
    if (!pages.empty() && corner.x() + chart.Size().x() > kPageSide)
      corner = {0, pages.back().height};
    if (pages.empty() || (corner.y() > 0 && corner.y() + chart.Size().y() > kPageSide)) {
      pages.emplace_back();
      corner = {0, 0};
    }
    PlaceChart(mesh, chart, corner, texel_m, pages.back());
    corner.x() += chart.Size().x();
  }
  return pages;
}

}  // namespace voxhub
