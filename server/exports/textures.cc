#include "server/exports/textures.h"

#include "proto/codecs/jpeg.h"
#include "server/exports/chunks.h"
#include "server/map/color/painter.h"

namespace voxhub {
namespace {

struct Coverage {
  // This is how far inside its triangle the texel's centre is, in texels.
  float depth = -kChartMargin;
  int triangle = -1;
  Eigen::Array3f shares = Eigen::Array3f::Zero();  // They are barycentric.
};

// A texel in a chart's margin goes to the nearest triangle.
Image<Coverage> Rasterize(const AtlasPage& page) {
  Image<Coverage> coverage(page.width, page.height);
  const auto cross = [](const Eigen::Vector2f& a, const Eigen::Vector2f& b) {
    return a.x() * b.y() - a.y() * b.x();
  };
  for (int index = 0; index < std::ssize(page.mesh.triangles); ++index) {
    const auto& [i, j, k] = page.mesh.triangles[index];
    const std::array corners = {page.texels[i], page.texels[j], page.texels[k]};
    const float area = cross(corners[1] - corners[0], corners[2] - corners[0]);
    if (std::abs(area) < 1e-6f) continue;
    const Eigen::Array3f heights =
        std::abs(area) / Eigen::Array3f((corners[2] - corners[1]).norm(),
                                        (corners[0] - corners[2]).norm(),
                                        (corners[1] - corners[0]).norm());
    const Eigen::AlignedBox2f box =
        Eigen::AlignedBox2f(corners[0]).extend(corners[1]).extend(corners[2]);
    const Eigen::Array2i low = (box.min().array().round().cast<int>() - kChartMargin).max(0);
    const Eigen::Array2i high = (box.max().array().ceil().cast<int>() + kChartMargin)
                                    .min(Eigen::Array2i(page.width, page.height));
    for (int y = low.y(); y < high.y(); ++y) {
      for (int x = low.x(); x < high.x(); ++x) {
        const Eigen::Vector2f p = Eigen::Array2i(x, y).cast<float>() + 0.5f;
        const Eigen::Array3f shares = Eigen::Array3f(cross(corners[1] - p, corners[2] - p),
                                                     cross(corners[2] - p, corners[0] - p),
                                                     cross(corners[0] - p, corners[1] - p)) /
                                      area;
        const float depth = (shares * heights).minCoeff();
        if (depth > coverage.at(x, y).depth)
          coverage.at(x, y) = {depth, index, shares.max(0) / shares.max(0).sum()};
      }
    }
  }
  return coverage;
}

SurfacePoint PointOf(const gpu::Mesh& mesh, const Coverage& texel) {
  SurfacePoint point{Eigen::Vector3f::Zero(), Eigen::Vector3f::Zero(), Eigen::Array3f::Zero()};
  for (int corner = 0; corner < 3; ++corner) {
    const uint32_t vertex = mesh.triangles[texel.triangle][corner];
    const gpu::Float3& p = mesh.vertices[vertex].position;
    const gpu::Float3& n = mesh.normals[vertex];
    point.position += texel.shares[corner] * Eigen::Vector3f(p.x, p.y, p.z);
    point.normal += texel.shares[corner] * Eigen::Vector3f(n.x, n.y, n.z);
    point.color += texel.shares[corner] * ColorOfVertex(mesh.vertices[vertex]);
  }
  point.normal.normalize();
  return point;
}

// The painter wants neighbours together, so the texels go to it in squares.
Image<Rgb> PaintPage(const AtlasPage& page, const Eigen::Vector3d& offset, float texel_m,
                     Painter& painter) {
  constexpr int kSide = 16;
  const Image<Coverage> coverage = Rasterize(page);
  std::vector<size_t> texels;
  std::vector<SurfacePoint> points;
  for (int top = 0; top < page.height; top += kSide) {
    for (int x = 0; x < page.width; ++x) {
      for (int y = top; y < std::min(top + kSide, page.height); ++y) {
        if (coverage.at(x, y).triangle < 0) continue;
        texels.push_back(static_cast<size_t>(y) * page.width + x);
        points.push_back(PointOf(page.mesh, coverage.at(x, y)));
      }
    }
  }
  painter.Paint(Eigen::Isometry3d(Eigen::Translation3d(offset)), texel_m, points);
  Image<Rgb> image(page.width, page.height);
  for (size_t i = 0; i < texels.size(); ++i) {
    const Eigen::Array<uint8_t, 3, 1> color = points[i].color.round().cast<uint8_t>();
    image.pixels[texels[i]] = {color[0], color[1], color[2]};
  }
  // An edge against the unused texels would cost bytes, and ring into the charts.
  for (size_t i = 1; i < image.pixels.size(); ++i) {
    if (coverage.pixels[i].triangle < 0) image.pixels[i] = image.pixels[i - 1];
  }
  return image;
}

}  // namespace

absl::Status ForEachTexturedPage(const Map& map, const ExportOptions& options,
                                 absl::FunctionRef<absl::Status(const TexturedPage&)> visit) {
  constexpr int kQuality = 90;
  const auto texel_m = static_cast<float>(options.texel_m.value_or(map.voxel_size_m() / 4));
  const double max_error_m = options.max_error_m.value_or(map.voxel_size_m() / 2);
  map.writer().Flush().IgnoreError();
  ASSIGN_OR_RETURN(std::vector<CalibratedPhoto> photos,
                   CalibratePhotos(map, map.FindSubmaps(options.region), options.cancelled));
  Painter painter(map, std::move(photos), INT_MAX);
  return ForEachChunk(map, options, [&](const ResidentChunk& chunk) {
    for (const AtlasPage& page : MakeAtlas(chunk.Surface(max_error_m), texel_m)) {
      if (options.cancelled()) return absl::CancelledError("the export was stopped");
      const std::vector<uint8_t> rgb = PackRgb(PaintPage(page, chunk.offset, texel_m, painter));
      RETURN_IF_ERROR(visit(
          {page, EncodeJpeg(rgb.data(), page.width, page.height, kQuality).data, chunk.offset}));
    }
    return absl::OkStatus();
  });
}

}  // namespace voxhub
