// The little geometry that kernels need, in types that every device can hold.
#pragma once

#include <cmath>

#ifdef __CUDACC__
#define VOXHUB_PORTABLE __host__ __device__ inline
#else
#define VOXHUB_PORTABLE inline
#endif

namespace voxhub::gpu {

struct Int3 {
  int x = 0;
  int y = 0;
  int z = 0;
};

struct Float3 {
  float x = 0;
  float y = 0;
  float z = 0;
};

VOXHUB_PORTABLE Float3 operator+(Float3 a, Float3 b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
VOXHUB_PORTABLE Float3 operator-(Float3 a, Float3 b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
VOXHUB_PORTABLE Float3 operator*(Float3 a, float s) { return {a.x * s, a.y * s, a.z * s}; }
VOXHUB_PORTABLE float Dot(Float3 a, Float3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
VOXHUB_PORTABLE float Norm(Float3 a) { return sqrtf(Dot(a, a)); }
VOXHUB_PORTABLE Float3 Cross(Float3 a, Float3 b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
VOXHUB_PORTABLE Float3 ToFloat(Int3 a) {
  return {static_cast<float>(a.x), static_cast<float>(a.y), static_cast<float>(a.z)};
}
// Rounds towards zero, which is down for the coordinates of a grid.
VOXHUB_PORTABLE Int3 Truncate(Float3 a) {
  return {static_cast<int>(a.x), static_cast<int>(a.y), static_cast<int>(a.z)};
}

// An affine map, by the rows of its matrix.
struct Transform {
  VOXHUB_PORTABLE Float3 Linear(Float3 v) const { return {Dot(x, v), Dot(y, v), Dot(z, v)}; }
  VOXHUB_PORTABLE Float3 operator*(Float3 point) const { return Linear(point) + translation; }

  Float3 x{1, 0, 0};
  Float3 y{0, 1, 0};
  Float3 z{0, 0, 1};
  Float3 translation;
};

}  // namespace voxhub::gpu
