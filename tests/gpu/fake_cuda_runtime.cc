#include "tests/gpu/fake_cuda_runtime.h"

#include <cuda_runtime_api.h>

#include <cstdlib>
#include <cstring>

#include "gpu/cuda/cuda_device.h"
#include "tests/gpu/devices_under_test.h"

namespace voxhub::gpu {

FakeGpu& Fake() {
  thread_local FakeGpu fake;
  return fake;
}

std::vector<DeviceUnderTest> DevicesUnderTest() {
  return {{"CudaOnHost", [] { return MakeCudaDevice(); }}};
}

}  // namespace voxhub::gpu

using voxhub::gpu::Fake;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
cudaError_t cudaMalloc(void** start, size_t bytes) {
  if (bytes > Fake().largest_allocation) return cudaErrorMemoryAllocation;
  ++Fake().allocations;
  // Of the exact size, for AddressSanitizer, and not zero, as on a GPU.
  *start = std::memset(std::malloc(bytes), 0xcd, bytes);
  return cudaSuccess;
}

cudaError_t cudaFree(void* start) {
  std::free(start);
  return cudaSuccess;
}

cudaError_t cudaMallocHost(void** start, size_t bytes) { return cudaMalloc(start, bytes); }
cudaError_t cudaFreeHost(void* start) { return cudaFree(start); }

cudaError_t cudaMemsetAsync(void* to, int value, size_t bytes, cudaStream_t /*stream*/) {
  std::memset(to, value, bytes);
  return cudaSuccess;
}

cudaError_t cudaMemcpy2DAsync(void* to, size_t to_pitch, const void* from, size_t from_pitch,
                              size_t bytes, size_t rows, cudaMemcpyKind kind,
                              cudaStream_t /*stream*/) {
  if (to_pitch < bytes || from_pitch < bytes) return cudaErrorInvalidPitchValue;
  if (kind == cudaMemcpyDeviceToHost) Fake().downloaded_bytes += bytes * rows;
  for (size_t row = 0; row < rows; ++row) {
    std::memcpy(static_cast<char*>(to) + row * to_pitch,
                static_cast<const char*>(from) + row * from_pitch, bytes);
  }
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  return cudaMemcpy2DAsync(to, bytes, from, bytes, bytes, 1, kind, stream);
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* /*stream*/, unsigned /*flags*/) {
  return cudaSuccess;
}
cudaError_t cudaStreamSynchronize(cudaStream_t /*stream*/) { return cudaSuccess; }
cudaError_t cudaStreamDestroy(cudaStream_t /*stream*/) { return cudaSuccess; }
cudaError_t cudaSetDevice(int index) {
  Fake().selected_gpu = index;
  return cudaSuccess;
}
cudaError_t cudaGetLastError() { return cudaSuccess; }
cudaError_t cudaGetDeviceProperties(cudaDeviceProp* /*gpu*/, int /*index*/) {
  return cudaErrorNoDevice;
}
const char* cudaGetErrorString(cudaError_t error) {
  return error == cudaErrorMemoryAllocation ? "out of memory" : "failed";
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
