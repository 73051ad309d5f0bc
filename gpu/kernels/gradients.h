// Compares the gradients of a frame with those of the model. A work item is a pixel of the model.
#pragma once

#include "gpu/image_launches.h"
#include "gpu/kernels/align.h"

namespace voxhub::gpu {

// `model` and `frame` are the directions in which a residual at `point` changes; see AddResidual.
VOXHUB_KERNEL void AddGradients(Float3 model, Float3 frame, Float3 point, float weight,
                                float* sums) {
  const Float3 model_moment = Cross(point, model);
  const Float3 frame_moment = Cross(point, frame);
  const float a[] = {model.x, model.y, model.z, model_moment.x, model_moment.y, model_moment.z};
  const float b[] = {frame.x, frame.y, frame.z, frame_moment.x, frame_moment.y, frame_moment.z};
  VOXHUB_UNROLLED
  for (int row = 0, entry = 0; row < 6; ++row) {
    VOXHUB_UNROLLED
    for (int column = 0; column <= row; ++column, ++entry) {
      sums[GradientSums::kShared + entry] += weight / 2 * (a[row] * b[column] + b[row] * a[column]);
      sums[GradientSums::kModel + entry] += weight * a[row] * a[column];
    }
  }
  const float p[] = {point.x, point.y, point.z, 1};
  VOXHUB_UNROLLED
  for (int row = 0, entry = GradientSums::kPoints; row < 4; ++row) {
    VOXHUB_UNROLLED
    for (int column = 0; column <= row; ++column) sums[entry++] += weight * p[row] * p[column];
  }
}

VOXHUB_KERNEL void AddWorkItem(const CorrelateGradients& launch, int index, GradientSums& sums) {
  const AlignPixels& k = launch.pixels;
  const Camera& camera = k.model.camera;
  const int x = index % launch.columns() * launch.stride;
  const int y = index / launch.columns() * launch.stride;
  Pairing pair;
  if (!FindPartner(k, x, y, pair) || !pair.close) return;
  const Float3 normal = NormalAt(k.depth, camera, pair.column, pair.row);
  if (Dot(normal, normal) == 0) return;
  AddGradients(pair.normal, normal, pair.expected,
               pair.static_probability / (pair.sigma * pair.sigma),
               sums.values + GradientSums::kGeometry);

  if (k.model.intensity(x, y) <= 0 || !CrossIsFull(k.intensity, pair.column, pair.row)) return;
  const auto light = [&](int dx, int dy) {
    return k.gain * k.intensity(pair.column + dx, pair.row + dy);
  };
  const float z = pair.expected.z;
  // Times the depth, which makes them grey levels a radian.
  const Float3 model = PhotometricDirection(camera, pair.expected, k.model.gradient_u(x, y),
                                            k.model.gradient_v(x, y)) *
                       z;
  const Float3 frame = PhotometricDirection(camera, pair.expected, (light(1, 0) - light(-1, 0)) / 2,
                                            (light(0, 1) - light(0, -1)) / 2) *
                       z;
  AddGradients(model, frame, pair.expected, pair.static_probability / (z * z),
               sums.values + GradientSums::kColor);
  sums.values[GradientSums::kFrameGradient] +=
      pair.static_probability * Dot(frame, frame) / (z * z);
}

}  // namespace voxhub::gpu
