#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <span>

namespace voxhub::gpu {

// This is a distortion model; see voxhub.v1.Lens. The default has no distortion.
struct Lens {
  // The numbers are those of the protocol, and are stored.
  enum class Model { kRadialTangential = 0, kEquidistant = 1 };

  // Of up to eight coefficients.
  static Lens Of(int model, std::span<const double> coefficients) {
    Lens lens{static_cast<Model>(model)};
    std::ranges::copy(coefficients.first(std::min(coefficients.size(), lens.k.size())),
                      lens.k.begin());
    return lens;
  }
  bool operator==(const Lens&) const = default;

  size_t coefficient_count() const { return model == Model::kEquidistant ? 4 : 8; }

  // Where the ray (x, y, 1) meets the image, in focal lengths from the principal point.
  std::array<float, 2> Distort(float x, float y) const {
    const float r2 = x * x + y * y;
    if (model == Model::kEquidistant) {
      const float r = std::sqrt(r2 + 1e-20f);
      const float angle = std::atan(r);
      const float a2 = angle * angle;
      const float scale = angle / r * (1 + a2 * (k[0] + a2 * (k[1] + a2 * (k[2] + a2 * k[3]))));
      return {scale * x, scale * y};
    }
    const float scale =
        (1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))) / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])));
    return {scale * x + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x),
            scale * y + 2 * k[3] * x * y + k[2] * (r2 + 2 * y * y)};
  }

  // The largest length of (x, y) that the model holds for. Beyond what it was fitted to, a
  // polynomial turns back, and would show what is far outside the image as inside it.
  float Reach() const {
    constexpr int kSteps = 500;
    constexpr float kStep = 0.02f;
    const auto bent = [this](int step) { return Distort(kStep * static_cast<float>(step), 0)[0]; };
    int step = 0;
    while (step < kSteps && bent(step + 1) > bent(step)) ++step;
    return kStep * static_cast<float>(step);
  }

  Model model = Model::kRadialTangential;
  std::array<float, 8> k{};
};

}  // namespace voxhub::gpu
