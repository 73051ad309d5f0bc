#pragma once

#include <cstddef>
#include <memory>
#include <stdexcept>
#include <variant>

#include "gpu/device_ptr.h"
#include "gpu/grid_launches.h"
#include "gpu/image_launches.h"

namespace voxhub::gpu {

// A launch is one run of a kernel: its arguments, with a `size()` that counts its work items. The
// code for one is `RunWorkItem(launch, index)` in gpu/kernels/. They may run in any order or at
// once.
using Launch =
    std::variant<FilterDepth, HalveDepth, HalveColor, WarpPixels, HalveIntensity, MeasureIncidence,
                 FindFarthest, PackPixels, PackNormals, MakeIntensity, DropDynamicPixels,
                 DifferentiateSurface, FindMissingLeaves, WriteTableEntries, SelectLeaves,
                 IntegrateVoxels, IntegrateSurfels, FindNegativeMasks, FindSeenThroughLeaves,
                 DecayVoxels, BoundRays, CastRays, CopyChangedLeaves, MergeVoxels, CountTriangles,
                 EmitTriangles>;

// Thrown when a device fails or runs out of memory. The server catches it around each job.
class DeviceError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Owns device memory. It may outlive the Device that allocated it.
struct Allocation {
  std::shared_ptr<void> owner;
  DevicePtr<void> start;
};

// The shape of a transfer: rows that are packed on the host and `device_pitch` bytes apart there.
struct Rows {
  size_t bytes = 0;
  size_t count = 1;
  size_t device_pitch = bytes;
};

// A queue of dense work, which runs in order. All that the rest of gpu/ does is built from these
// calls. One thread at a time may use a Device; those of one kind share their memory.
class Device {
 public:
  virtual ~Device() = default;

  // The memory is zero.
  virtual Allocation Allocate(size_t bytes) = 0;
  virtual void Zero(DevicePtr<void> to, size_t bytes) = 0;
  virtual void Copy(DevicePtr<void> to, DevicePtr<const void> from, size_t bytes) = 0;
  // The host memory is the caller's again when these return.
  virtual void Upload(DevicePtr<void> to, const void* from, Rows rows) = 0;
  virtual void Download(void* to, DevicePtr<const void> from, Rows rows) = 0;
  // If so, kernels can read host memory where it is, and are done with it when Run returns.
  virtual bool ReadsHostMemory() const { return false; }

  virtual void Run(const Launch& launch) = 0;
  // Both add up in a fixed order, so equal input gives equal sums.
  virtual AlignmentSums Reduce(const AlignPixels& launch) = 0;
  virtual GradientSums Reduce(const CorrelateGradients& launch) = 0;

  // Returns when all work is done, and so visible to other Devices.
  virtual void Wait() = 0;
};

}  // namespace voxhub::gpu
