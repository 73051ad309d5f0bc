#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <stdexcept>
#include <variant>

#include "gpu/device_ptr.h"
#include "gpu/grid_launches.h"
#include "gpu/image_launches.h"

namespace voxhub::gpu {

// A launch is one run of a kernel: its arguments, with a `size()` that counts its work items or
// its blocks. The code for one is `RunWorkItem` or `RunBlock` in gpu/kernels/, or `AddWorkItem` for
// a launch that has sums. They may run in any order or at once.
using Launch =
    std::variant<FilterDepth, HalveDepth, HalveColor, WarpPixels, HalveIntensity, MeasureIncidence,
                 FindFarthest, PackPixels, PackNormals, MakeIntensity, DropDynamicPixels,
                 DifferentiateSurface, FindMissingLeaves, WriteTableEntries, SelectLeaves,
                 IntegrateVoxels, IntegrateSurfels, FindNegativeMasks, FindSeenThroughLeaves,
                 DecayVoxels, BoundRays, CastRays, CopyChangedLeaves, MergeVoxels, CountTriangles,
                 ScanMeshCounts, EmitTriangles, AlignPixels, CorrelateGradients, IterateAlignment>;

// Thrown when a device fails or runs out of memory. The server catches it around each job.
class DeviceError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class OutOfDeviceMemory : public DeviceError {
 public:
  using DeviceError::DeviceError;
};

// Owns device memory. It may outlive the Device that allocated it, and may go while work that uses
// it is queued on any Device.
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

struct Transfer {
  void* to = nullptr;
  DevicePtr<const void> from;
  Rows rows;
};

// A fence marks a place in the queue of a Device. An empty one is before all work.
using Fence = std::shared_ptr<void>;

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
  // It waits for all work, once for all transfers.
  virtual void DownloadAll(std::span<const Transfer> transfers) = 0;
  void Download(const Transfer& transfer) { DownloadAll({&transfer, 1}); }
  // If so, kernels can read host memory where it is, and are done with it when Run returns.
  virtual bool ReadsHostMemory() const { return false; }

  virtual void Run(const Launch& launch) = 0;

  // Returns when all work is done, and so visible to other Devices.
  virtual void Wait() = 0;
  // These two order the work of two Devices with no wait of the host. What is queued after Await
  // sees all that was queued before Signal.
  virtual void Signal(Fence& /*fence*/) {}
  virtual void Await(const Fence& /*fence*/) {}

  // From now on its work goes before that of other Devices, since a robot waits for it.
  virtual void Prioritize() {}

  // A Buffer that does not fit calls this with its bytes, and tries again if it returns true.
  std::function<bool(size_t)> evict;
};

}  // namespace voxhub::gpu
