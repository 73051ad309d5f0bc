// What a place is recognised by: corners of the colour image that have a depth.
#pragma once

#include <Eigen/Core>
#include <array>

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/sensors/camera_model.h"
#include "server/sensors/frame_images.h"
#include "storage/records.h"

namespace voxhub {

// ORB's.
using Descriptor = std::array<uint64_t, 4>;

inline int Distance(const Descriptor& a, const Descriptor& b) {
  // All four words at once. std::popcount is a library call where the instruction is not assumed.
  constexpr uint64_t kOnes = UINT64_MAX / 255;
  uint64_t bytes = 0;
  for (size_t i = 0; i < a.size(); ++i) {
    uint64_t x = a[i] ^ b[i];
    x -= x >> 1 & 0x55 * kOnes;
    x = (x & 0x33 * kOnes) + (x >> 2 & 0x33 * kOnes);
    bytes += (x + (x >> 4)) & 0x0f * kOnes;
  }
  // The sum may reach 256, which no byte holds.
  return static_cast<int>((bytes >> 56) + ((bytes << 8) * kOnes >> 56));
}

struct Feature {
  bool operator==(const Feature&) const = default;
  Eigen::Matrix3d Covariance() const;

  Descriptor descriptor{};
  Eigen::Vector3f point;  // This is in the frame of the robot's first camera.
  // Across the ray, and along it.
  float across_sigma_m = 0;
  float along_sigma_m = 0;
};

using Features = std::vector<Feature>;

// None for a frame with no colour.
Features ExtractFeatures(const FrameImages& images, const CameraModel& model,
                         const Sensors& sensors);

std::string EncodeFeatures(const Features& features);
absl::StatusOr<Features> DecodeFeatures(const std::string& bytes);

}  // namespace voxhub
