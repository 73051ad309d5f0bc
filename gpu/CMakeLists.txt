find_package(hwy CONFIG REQUIRED)
find_package(meshoptimizer CONFIG REQUIRED)
find_package(TBB CONFIG REQUIRED)

# Highway includes each of its sources once for each instruction set, so those stay apart.
file(GLOB cpu CONFIGURE_DEPENDS cpu/*.cc)
add_library(voxhub_gpu ${cpu})
voxhub_add_folders(voxhub_gpu .)
target_link_libraries(voxhub_gpu
  PUBLIC voxhub_codecs Eigen3::Eigen hwy::hwy
  PRIVATE absl::flat_hash_map meshoptimizer::meshoptimizer TBB::tbb)
# The kernels need vectors of a known size, which rules out SVE. Of AVX-512 they take only the later
# kind (Ice Lake, Zen 4), since the first processors that had it slow their clocks for it.
set(disabled "HWY_AVX3|HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128")
if(hwy_VERSION VERSION_GREATER_EQUAL 1.2)
  # These add nothing that the kernels use.
  string(APPEND disabled "|HWY_SSE2|HWY_AVX3_SPR|HWY_NEON_BF16")
endif()
target_compile_definitions(voxhub_gpu PUBLIC HWY_WANT_AVX3_DL "HWY_DISABLED_TARGETS=(${disabled})")
# Highway's NEON is compiled with the crypto extension, and GCC cannot inline it into an implicit
# constructor that lacks that. No kernel uses those instructions.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL aarch64)
  set_source_files_properties(${cpu} PROPERTIES COMPILE_OPTIONS -march=armv8-a+crypto)
endif()

if(VOXHUB_HAS_CUDA)
  find_package(CUDAToolkit REQUIRED)
  # The tests link this half, which only calls the runtime, with a stand-in.
  add_library(voxhub_cuda_host OBJECT)
  voxhub_add_unit(voxhub_cuda_host gpu_cuda -O1 cuda/cuda_device.cc cuda/discovery.cc cuda/gpu.cc)
  target_link_libraries(voxhub_cuda_host PUBLIC voxhub_codecs CUDA::toolkit absl::synchronization)

  add_library(voxhub_cuda cuda/enqueue.cu)
  target_link_libraries(voxhub_cuda PRIVATE voxhub_cuda_host CUDA::cudart_static)
  list(JOIN CMAKE_CUDA_ARCHITECTURES " " architectures)
  target_compile_definitions(voxhub_cuda PRIVATE VOXHUB_CUDA_ARCHITECTURES="${architectures}")
  # A kernel that has any stack or spills fails the tests' build, and only warns in a user's.
  target_compile_options(voxhub_cuda PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:--expt-relaxed-constexpr;\
--threads=0;-Xptxas=--warn-on-spills,--warn-on-local-memory-usage\
$<$<BOOL:${VOXHUB_TESTS}>:,--warning-as-error>>")
else()
  add_library(voxhub_cuda cuda/no_toolkit.cc)
endif()
target_link_libraries(voxhub_cuda PRIVATE voxhub_codecs)
target_link_libraries(voxhub_gpu PRIVATE voxhub_cuda)
