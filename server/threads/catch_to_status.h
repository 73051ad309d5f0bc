#pragma once

#include <exception>
#include <new>

#include "absl/status/status.h"
#include "gpu/device.h"

namespace voxhub {

// Runs a job that returns a Status or a StatusOr. Devices and libraries report failure by
// throwing; this is where that ends one job and not the server.
template <typename Job>
auto CatchToStatus(const Job& job) -> decltype(job()) {
  try {
    return job();
  } catch (const gpu::DeviceError& error) {
    return absl::ResourceExhaustedError(error.what());
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError("the server is out of memory");
  } catch (const std::exception& error) {
    return absl::InternalError(error.what());
  }
}

}  // namespace voxhub
