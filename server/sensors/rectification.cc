#include "server/sensors/rectification.h"

#include <tbb/parallel_for.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace voxhub {
namespace {

// A place in an image, and the depth of what lies there.
struct Projection {
  float u = -1;
  float v = -1;
  float z = 0;
};

class Projector {
 public:
  Projector(const gpu::Camera& camera, const gpu::Lens& lens)
      : camera_(camera), lens_(lens), reach_(lens.Reach()) {}

  Projection operator()(float x, float y, float z) const {
    if (!(z > 0 && x * x + y * y < reach_ * reach_ * z * z)) return {};
    const auto [right, down] = lens_.Distort(x / z, y / z);
    return {camera_.fx * right + camera_.cx, camera_.fy * down + camera_.cy, z};
  }

  bool Shows(const Projection& spot) const {
    return spot.u > -0.5f && spot.v > -0.5f && spot.u < static_cast<float>(camera_.width) - 0.5f &&
           spot.v < static_cast<float>(camera_.height) - 0.5f;
  }

 private:
  gpu::Camera camera_;
  gpu::Lens lens_;
  float reach_;
};

// The four pixels around a spot, by their places in the image, and their bilinear weights.
struct Neighbours {
  Neighbours(const Projection& spot, int width, int height) {
    // In this order NaN becomes 0.
    const float u = std::min(std::max(0.0f, spot.u), static_cast<float>(width - 1));
    const float v = std::min(std::max(0.0f, spot.v), static_cast<float>(height - 1));
    const int x = static_cast<int>(u);
    const int y = static_cast<int>(v);
    const int first = y * width + x;
    const int right = x + 1 < width ? 1 : 0;
    const int down = y + 1 < height ? width : 0;
    const float a = u - static_cast<float>(x);
    const float b = v - static_cast<float>(y);
    places = {first, first + right, first + down, first + down + right};
    weights = {(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b};
    nearest = places[(a < 0.5f ? 0 : 1) + (b < 0.5f ? 0 : 2)];
  }

  std::array<int, 4> places;
  std::array<float, 4> weights;
  int nearest;
};

// Interpolates within a surface, and never across a depth edge.
float DepthBetween(const Image<float>& depth_m, const Neighbours& around) {
  // Above the steps of a camera at 5 m, and below most steps of a scene.
  constexpr float kSameSurfaceShare = 0.025f;
  const float nearest_m = depth_m.pixels[around.nearest];
  float sum_m = 0;
  for (int i = 0; i < 4; ++i) {
    const float z = depth_m.pixels[around.places[i]];
    if (std::abs(z - nearest_m) > kSameSurfaceShare * nearest_m) return nearest_m;
    sum_m += around.weights[i] * z;
  }
  return sum_m;
}

Rgb ColorBetween(const Image<Rgb>& color, const Neighbours& around) {
  const auto mean = [&](uint8_t Rgb::*channel) {
    float sum = 0.5f;
    for (int i = 0; i < 4; ++i)
      sum += around.weights[i] * static_cast<float>(color.pixels[around.places[i]].*channel);
    return static_cast<uint8_t>(sum);
  };
  return {mean(&Rgb::r), mean(&Rgb::g), mean(&Rgb::b)};
}

// Calls `visit` for each pixel of the pinhole camera that the real one sees, with its neighbours
// there.
template <typename Visit>
void ForEachThroughLens(const gpu::Camera& camera, const gpu::Lens& lens, const Visit& visit) {
  const Projector project(camera, lens);
  tbb::parallel_for(0, camera.height, [&](int y) {
    for (int x = 0; x < camera.width; ++x) {
      const gpu::Float3 ray = camera.Ray(static_cast<float>(x), static_cast<float>(y));
      const Projection spot = project(ray.x, ray.y, 1);
      if (project.Shows(spot)) visit(x, y, Neighbours(spot, camera.width, camera.height));
    }
  });
}

// Where each pixel of the depth is in the colour image. A hole goes with the reading before it in
// its row, so that its colour makes no false edge, and has a depth of 0.
Image<Projection> FindSpots(const Image<float>& depth_m, const gpu::Camera& camera,
                            const Eigen::Isometry3f& color_T_depth, const Projector& project) {
  Image<Projection> spots(depth_m.width, depth_m.height);
  tbb::parallel_for(0, depth_m.height, [&](int y) {
    float z = gpu::kMaxDepthM;
    for (int x = 0; x < depth_m.width; ++x) {
      if (depth_m.at(x, y) > 0) z = depth_m.at(x, y);
      const gpu::Float3 p = camera.Ray(static_cast<float>(x), static_cast<float>(y)) * z;
      const Eigen::Vector3f seen =
          color_T_depth.linear() * Eigen::Vector3f(p.x, p.y, p.z) + color_T_depth.translation();
      spots.at(x, y) = project(seen.x(), seen.y(), seen.z());
      if (depth_m.at(x, y) == 0) spots.at(x, y).z = 0;
    }
  });
  return spots;
}

// Of the depth. A floor recedes by less over two pixels, and a smaller step has next to no
// parallax.
constexpr float kHidingShare = 0.08f;

// The colour of such a pixel is a mix of both sides, or the wrong side's.
bool IsOnDepthEdge(const Image<float>& depth_m, int x, int y) {
  const float z = depth_m.at(x, y);
  const auto steps = [&](int u, int v) {
    const float other =
        depth_m.at(std::clamp(u, 0, depth_m.width - 1), std::clamp(v, 0, depth_m.height - 1));
    return other > 0 && std::abs(other - z) > kHidingShare * z;
  };
  return z > 0 && (steps(x - 1, y) || steps(x + 1, y) || steps(x, y - 1) || steps(x, y + 1));
}

Image<Rgb> Register(const Image<Rgb>& color, const ColorCamera& color_camera,
                    const Image<float>& depth_m, const gpu::Camera& camera) {
  const Projector project(color_camera.camera, color_camera.lens);
  const Image<Projection> spots =
      FindSpots(depth_m, camera, color_camera.camera_T_color.inverse().cast<float>(), project);

  // The nearest surface in each part of the colour image. The parts are two depth pixels wide, so
  // that a surface leaves none empty.
  const float parts_per_px = std::min(camera.fx / color_camera.camera.fx / 2, 1.0f);
  const auto part = [parts_per_px](float px) {
    return static_cast<int>((px + 0.5f) * parts_per_px);
  };
  Image<float> front_m(part(static_cast<float>(color.width)) + 1,
                       part(static_cast<float>(color.height)) + 1, INFINITY);
  for (const Projection& spot : spots.pixels) {
    if (spot.z == 0 || !project.Shows(spot)) continue;
    float& front = front_m.at(part(spot.u), part(spot.v));
    front = std::min(front, spot.z);
  }

  Image<Rgb> registered(depth_m.width, depth_m.height);
  tbb::parallel_for(0, spots.height, [&](int y) {
    for (int x = 0; x < spots.width; ++x) {
      const Projection& spot = spots.at(x, y);
      Rgb& pixel = registered.at(x, y) = ColorBetween(color, {spot, color.width, color.height});
      const bool seen = project.Shows(spot) &&
                        spot.z * (1 - kHidingShare) <= front_m.at(part(spot.u), part(spot.v));
      if (!seen || IsOnDepthEdge(depth_m, x, y)) pixel.alpha = 0;
    }
  });
  return registered;
}

// Returns the body mask for a reduced image, in which a pixel is masked if any of its block is.
std::vector<uint8_t> BodyMaskFor(const Sensors& sensors, const gpu::Camera& reduced) {
  const int halvings = sensors.camera.HalvingsTo(reduced.width);
  if (halvings == 0) return *sensors.body_mask;
  Image<uint8_t> mask(reduced.width, reduced.height);
  const uint8_t* given = sensors.body_mask->data();
  for (int y = 0; y < sensors.camera.height; ++y) {
    for (int x = 0; x < sensors.camera.width; ++x)
      mask.at(x >> halvings, y >> halvings) |= *given++;
  }
  return std::move(mask.pixels);
}

}  // namespace

FrameImages Rectify(FrameImages raw, const Sensors& sensors) {
  const gpu::Camera camera = sensors.camera.WithWidth(raw.depth_m.width);
  const bool distorted = sensors.lens != gpu::Lens();
  FrameImages images = std::move(raw);
  if (distorted) {
    const Image<float> distorted_m = std::exchange(images.depth_m, {camera.width, camera.height});
    ForEachThroughLens(camera, sensors.lens, [&](int x, int y, const Neighbours& around) {
      images.depth_m.at(x, y) = DepthBetween(distorted_m, around);
    });
  }
  if (!images.color.empty() && (distorted || sensors.color)) {
    ColorCamera color = sensors.color.value_or(ColorCamera{camera, sensors.lens});
    color.camera = color.camera.WithWidth(images.color.width);
    images.color = Register(images.color, color, images.depth_m, camera);
  }
  // Last, since the body hides things from the colour camera too.
  if (!sensors.body_mask) return images;
  const std::vector<uint8_t> mask = BodyMaskFor(sensors, camera);
  if (distorted) {
    ForEachThroughLens(camera, sensors.lens, [&](int x, int y, const Neighbours& around) {
      if (std::ranges::any_of(around.places, [&mask](int i) { return mask[i] != 0; }))
        images.depth_m.at(x, y) = 0;
    });
  } else {
    std::ranges::transform(images.depth_m.pixels, mask, images.depth_m.pixels.begin(),
                           [](float z, uint8_t masked) { return masked != 0 ? 0 : z; });
  }
  return images;
}

}  // namespace voxhub
