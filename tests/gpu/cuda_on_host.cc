// The CUDA source, compiled as C++ for Thrust's host system.
#define THRUST_DEVICE_SYSTEM THRUST_DEVICE_SYSTEM_TBB
#include "gpu/cuda/cuda_device.cu"
