// These are the arguments of the kernels that work on images; see Launch in gpu/device.h.
//
// A packed colour is a word of red (lowest), green and blue bytes, which are all 0 only where there
// is no colour. An intensity, too, is 0 only where there is none. A "reading" is the bits of a
// depth whose lowest byte is replaced by the incidence cosine, in 255ths, and the next three bits
// by the probability that it moves, in eighths. So integration gathers all at once.
#pragma once

#include <cstdint>

#include "gpu/camera.h"
#include "gpu/device_ptr.h"
#include "gpu/sensor_model.h"

namespace voxhub::gpu {

// Smooths depth within its noise, and drops readings that are out of range or stand alone.
struct FilterDepth {
  int size() const { return out.size(); }
  BareImageRef<float> in;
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

// Averages 2x2 pixels of a colour image. An odd last row or column counts twice. The mean is
// seen if all four are; see Rgb::alpha.
struct HalveColor {
  int size() const { return out.size(); }
  BareImageRef<uint32_t> in;
  ImageRef<uint32_t> out;
};

// A warp is given at the nodes of a grid over the image, and is bilinear between them.
inline constexpr int kWarpColumns = 13;
inline constexpr int kWarpRows = 10;

// This says where the raw images have an output pixel. Each place is a pixel plus its parallax
// times the raw inverse depth. The output's inverse depth is a polynomial in the raw one.
struct WarpNode {
  enum Index {
    kDepthU,
    kDepthV,
    kDepthParallaxU,
    kDepthParallaxV,
    kColorU,
    kColorV,
    kColorParallaxU,
    kColorParallaxV,
    kConstant,
    kLinear,
    kQuadratic,
    kCount = 12,  // This fills three vectors of four.
  };
  float values[kCount] = {};
};

// Takes both raw images to those of an ideal camera at one instant. All four have one size.
struct WarpPixels {
  int size() const { return depth.size(); }
  ImageRef<float> raw_depth;
  BareImageRef<uint32_t> raw_color;  // It has the size 0 for a frame without colour.
  DevicePtr<const WarpNode> nodes;
  DepthNoise noise;
  float focal_px = 0;
  ImageRef<float> depth;
  ImageRef<uint32_t> color;
};

struct HalveIntensity {
  int size() const { return out.size(); }
  ImageRef<float> in;
  ImageRef<float> out;
};

// For each block of pixels, this finds how far the truncation band of any reading reaches, or 0.
struct FindFarthest {
  static constexpr int kBlockSide = 8;
  int size() const { return out.size(); }
  ImageRef<uint32_t> readings;
  DepthNoise noise;
  float voxel_size_m = 0;
  ImageRef<float> out;
};

// In 255ths.
struct MeasureIncidence {
  int size() const { return out.size(); }
  ImageRef<float> depth;
  ImageRef<uint32_t> out;
  Camera camera;
};

// Gives each depth pixel its packed colour and its reading.
struct PackPixels {
  int size() const { return out.size(); }
  ImageRef<float> depth;
  BareImageRef<uint32_t> color;  // Of size 0 for a frame without colour.
  ImageRef<uint32_t> incidence;
  int incidence_level = 0;  // How often `incidence` was halved.
  ImageRef<uint32_t> out;
  ImageRef<uint32_t> readings;
};

// Packs each pixel's normal into three bytes, from 1 for -1 to 255 for 1. A pixel at an edge gets
// 0.
struct PackNormals {
  int size() const { return out.size(); }
  ImageRef<float> depth;
  Camera camera;
  ImageRef<uint32_t> out;
};

struct MakeIntensity {
  int size() const { return out.size(); }
  ImageRef<uint32_t> packed_colors;
  ImageRef<float> out;
};

// How surely each cell of a frame shows something that stands still, from 0 to 1.
struct StaticProbabilityRef {
  ImageRef<float> cells;  // Of size 0 if nothing moves.
  float cells_per_pixel = 0;
};

// Takes what moves out of one level of a pyramid, and marks what may.
struct DropDynamicPixels {
  int size() const { return static_probability.cells.size(); }
  StaticProbabilityRef static_probability;
  ImageRef<float> depth;
  ImageRef<uint32_t> readings;  // Of size 0 but for the base.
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

// The sums over all pixels that make up the normal equations of one alignment; see
// NormalEquations6. A symmetric matrix is given by its lower triangle, row by row.
struct AlignmentSums {
  // Within the sums of one kind of residual.
  enum Part { kHessian = 0, kGradient = 21, kCost = 27, kPartSize };
  enum Index {
    kGeometry = 0,
    kColor = kPartSize,
    kOverlap = 2 * kPartSize,  // Pixels where both have a surface,
    kInliers,                  // and those of them that agree.
    kModelLight,               // The intensities of the pairs that have colour.
    kFrameLight,
    kCount,
  };

  float values[kCount] = {};
};

// See GradientHessians.
struct GradientSums {
  // The last is the second moment of the homogeneous points.
  enum Part { kShared = 0, kModel = 21, kPoints = 42, kPartSize = 52 };
  enum Index {
    kGeometry = 0,
    kColor = kPartSize,
    kFrameGradient = 2 * kPartSize,  // These are the squares of the frame's colour gradients.
    kCount,
  };

  float values[kCount] = {};
};

// Compares each pixel of the model with the frame's pixel that it falls on. Sums are added
// up in a fixed order, so equal input gives equal sums.
struct AlignPixels {
  using Sums = AlignmentSums;
  VOXHUB_PORTABLE int size() const { return model.depth.size(); }
  SurfaceRef model;
  ImageRef<float> depth;  // The frame, through the same camera as the model.
  ImageRef<float> intensity;
  StaticProbabilityRef static_probability;  // Weighs each pair in all sums.
  // The frame's normals are those of its low-resolution level, which have the least noise.
  ImageRef<uint32_t> normals;
  float normals_per_pixel = 0;
  Transform frame_T_model;
  DepthNoise noise;
  float slack_m = 0;          // Added to each sigma, for what a coarse level cannot resolve.
  float max_gap_m = 0;        // Pixels farther apart than this and their noise are no pair.
  float intensity_sigma = 0;  // In grey levels.
  float gain = 1;             // Takes the frame's exposure to the model's.
  DevicePtr<Sums> sums;
};

// Takes the same pairs as AlignPixels, of every `stride`th row and column. For each it multiplies
// the Jacobian that the model's gradients give with the one that the frame's give.
struct CorrelateGradients {
  using Sums = GradientSums;
  VOXHUB_PORTABLE int columns() const { return pixels.model.depth.width / stride; }
  VOXHUB_PORTABLE int rows() const { return pixels.model.depth.height / stride; }
  VOXHUB_PORTABLE int size() const { return columns() * rows(); }
  AlignPixels pixels;
  int stride = 1;
  DevicePtr<Sums> sums;
};

// This is what the iterations of an alignment carry from one to the next. Its vectors are in the
// camera's tangent space.
struct AlignmentState {
  Transform frame_T_model;
  float gain = 1;
  double to_prior_mean[6] = {};
  double prior_covariance[6][6] = {};
  double shared_covariance[6][6] = {};  // All pixels share an error of the pose.
  double weight = 1;                    // The pixels count so much, with that error.
  // These are the last sums, and the pose at which they were taken.
  AlignmentSums sums;
  Transform linearized_T_model;
};

// Takes Gauss-Newton steps on one level and a Gaussian prior of the pose, until a step is short.
struct IterateAlignment {
  static int size() { return 1; }
  AlignPixels pixels;  // The state's pose and gain take the place of its own.
  DevicePtr<AlignmentState> state;
  int max_iterations = 0;
  float min_overlap_pixels = 0;
  float information_scale = 1;
  float settled_step = 0;  // It is in metres and radians.
};

}  // namespace voxhub::gpu
