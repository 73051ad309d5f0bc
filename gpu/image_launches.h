// The arguments of the kernels that work on images; see Launch in gpu/device.h.
//
// A "texel" is a word of red (lowest), green and blue bytes, which are all 0 only where there is
// no colour. An intensity, too, is 0 only where there is none. A "reading" is the bits of a depth
// whose lowest byte is replaced by the slant, in 255ths, so that fusion gathers both at once.
#pragma once

#include <cstdint>

#include "gpu/camera.h"
#include "gpu/device_ptr.h"
#include "gpu/sensor_model.h"

namespace voxhub::gpu {

// Smooths depth within its noise, and drops readings that are out of range or stand alone.
struct FilterDepth {
  int size() const { return out.size(); }
  ImageRef<float> in;
  ImageRef<float> out;
  DepthNoise noise;
  float focal_px = 0;
};

// Averages 2x2 pixels. At an edge it keeps the nearer surface.
struct HalveDepth {
  int size() const { return out.size(); }
  ImageRef<float> in;
  ImageRef<float> out;
  DepthNoise noise;
  float focal_px = 0;  // Of `in`.
};

// Averages 2x2 pixels of a colour image. An odd last row or column counts twice.
struct HalveColor {
  int size() const { return out.size(); }
  ImageRef<uint32_t> in;
  ImageRef<uint32_t> out;
};

struct HalveIntensity {
  int size() const { return out.size(); }
  ImageRef<float> in;
  ImageRef<float> out;
};

// For each block of pixels, the farthest that the band of a reading reaches; 0 without readings.
struct FindFarthest {
  static constexpr int kBlockSide = 8;
  int size() const { return out.size(); }
  ImageRef<uint32_t> readings;
  DepthNoise noise;
  float voxel_size_m = 0;
  ImageRef<float> out;
};

// In 255ths.
struct MeasureSlant {
  int size() const { return out.size(); }
  ImageRef<float> depth;
  ImageRef<uint32_t> out;
  Camera camera;
};

// Gives each depth pixel its texel and its reading.
struct MakeTexels {
  int size() const { return out.size(); }
  ImageRef<float> depth;
  ImageRef<uint32_t> color;  // Of size 0 for a frame without colour.
  // Takes (x, y, 1) of a depth pixel to its homogeneous colour pixel. The translation is the
  // parallax, and is divided by the depth.
  Transform color_from_depth;
  ImageRef<uint32_t> slant;
  int slant_level = 0;  // How often `slant` was halved.
  ImageRef<uint32_t> out;
  ImageRef<uint32_t> readings;
};

struct MakeIntensity {
  int size() const { return out.size(); }
  ImageRef<uint32_t> texels;
  ImageRef<float> out;
};

// A view of the model, with the derivatives that alignment needs.
struct SurfaceRef {
  Camera camera;
  ImageRef<float> depth;
  ImageRef<float> intensity;
  // A unit vector in the view's frame, or 0 at an edge.
  ImageRef<float> normal_x;
  ImageRef<float> normal_y;
  ImageRef<float> normal_z;
  // Of the intensity, per pixel.
  ImageRef<float> gradient_u;
  ImageRef<float> gradient_v;
};

// Fills in the normals and gradients.
struct DifferentiateSurface {
  int size() const { return surface.depth.size(); }
  SurfaceRef surface;
};

// Compares each pixel of the model with the frame's pixel that it falls on.
struct AlignPixels {
  int size() const { return model.depth.size(); }
  SurfaceRef model;
  ImageRef<float> depth;  // The frame, through the same camera as the model.
  ImageRef<float> intensity;
  Transform frame_T_model;
  DepthNoise noise;
  float slack_m = 0;          // Added to each sigma, for what a coarse level cannot resolve.
  float max_gap_m = 0;        // Pixels farther apart than this and their noise are no pair.
  float intensity_sigma = 0;  // In grey levels.
  float gain = 1;             // Takes the frame's exposure to the model's.
};

// The sums over all pixels that make up the normal equations of one alignment. The variable is a
// small motion of the frame's camera in its own frame: a translation, then a rotation vector.
struct AlignmentSums {
  enum Index {
    kHessian = 0,    // The lower triangle of J'WJ, row by row.
    kGradient = 21,  // J'Wr
    kCost = 27,      // r'Wr
    kOverlap,        // Pixels where both have a surface,
    kInliers,        // and those of them that agree.
    kModelLight,     // The intensities of the pairs that have colour.
    kFrameLight,
    kCount,
  };

  VOXHUB_PORTABLE AlignmentSums& operator+=(const AlignmentSums& other) {
    for (int i = 0; i < kCount; ++i) values[i] += other.values[i];
    return *this;
  }

  float values[kCount] = {};
};

}  // namespace voxhub::gpu
