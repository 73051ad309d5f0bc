// How far a depth reading can be trusted (Wagner et al., "Graph SLAM with Signed Distance Function
// Maps", VI). The filter, the residual weights, the truncation and the fusion weights all follow
// from this one model.
#pragma once

#include "gpu/vector_math.h"

namespace voxhub::gpu {

// Farther readings count as no reading.
inline constexpr float kMaxDepthM = 10;

// A camera that triangulates has a constant error in disparity, so its error in depth grows with
// the square of the depth. The defaults fit cameras of the Kinect's class.
struct DepthNoise {
  VOXHUB_PORTABLE float SigmaM(float depth_m) const {
    return floor_m + growth_per_m * depth_m * depth_m;
  }
  float DepthAtSigmaM(float sigma_m) const {
    return sigma_m > floor_m ? sqrtf((sigma_m - floor_m) / growth_per_m) : 0;
  }

  bool IsSound() const {
    return floor_m >= 1e-5f && floor_m <= 0.2f && growth_per_m >= 1e-5f && growth_per_m <= 0.2f;
  }

  float floor_m = 0.001f;
  float growth_per_m = 0.002f;
};

// The numbers are those of voxhub.v1.DepthCamera.Kind, and are stored.
enum class CameraKind { kStructuredLight = 0, kStereo = 1, kActiveStereo = 2, kTimeOfFlight = 3 };

inline DepthNoise UsualNoise(CameraKind kind) {
  switch (kind) {
    // A tenth of a pixel of disparity, or a quarter with no projector, at 5 to 10 cm of baseline.
    case CameraKind::kActiveStereo: return {0.001f, 0.004f};
    case CameraKind::kStereo: return {0.002f, 0.006f};
    // Its error is mostly constant, and grows only as the light fades.
    case CameraKind::kTimeOfFlight: return {0.004f, 0.0005f};
    default: return {};
  }
}

// Distances are cut off at this many sigmas of the reading, so that noise averages out...
inline constexpr float kTruncationSigmas = 3;
// ...but no nearer than this, so that every corner of a cell on the surface is inside the band.
inline constexpr float kMinTruncationVoxels = 3;
// Readings that need a wider band go to a coarser level, which bounds the work for each pixel.
inline constexpr float kMaxTruncationVoxels = 8;

// The incidence cosine of a pixel turns a gap in depth into a distance from the surface. It is 1
// for a surface that faces the camera. Its floor keeps the truncation band behind an edge short.
inline constexpr float kMinIncidence = 0.25f;

// A reading that is less surely of something that stands still is not fused.
inline constexpr float kMinStaticProbability = 0.5f;

// The readings that one level of a submap takes.
struct RangeInterval {
  float near_m = 0;
  float far_m = kMaxDepthM;
};

}  // namespace voxhub::gpu
