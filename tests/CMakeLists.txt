find_package(GTest CONFIG REQUIRED)
find_package(octomap CONFIG REQUIRED)
include(GoogleTest)

add_library(voxhub_test_support INTERFACE)
target_link_libraries(voxhub_test_support INTERFACE
  voxhub_proto voxhub_rpc voxhub_tools PkgConfig::VOXHUB_CODECS GTest::gmock_main)
# The work is in the libraries; optimizing the tests would only slow the build.
target_compile_options(voxhub_test_support INTERFACE -O1)

# The one suite that every device must pass.
add_library(voxhub_conformance OBJECT)
voxhub_add_unit(voxhub_conformance conformance ""
  gpu/conformance_test.cc gpu/recording_conformance_test.cc)
target_link_libraries(voxhub_conformance PUBLIC voxhub_test_support)

add_library(voxhub_fuzz_targets OBJECT
  fuzz/blobs.cc fuzz/images.cc fuzz/message_edits.cc fuzz/requests.cc fuzz/texts.cc)
target_link_libraries(voxhub_fuzz_targets PUBLIC voxhub_test_support)

# Those with a real server, in which threads meet.
add_library(voxhub_concurrent OBJECT)
voxhub_add_unit(voxhub_concurrent concurrent ""
  client/client_test.cc client/library_test.cc client/reduced_frames_test.cc
  client/resuming_test.cc client/site_test.cc server/isolation_test.cc server/overload_test.cc)
target_link_libraries(voxhub_concurrent PUBLIC voxhub_test_support TBB::tbb)

# Each is linked only under its sanitizer.
add_library(voxhub_libfuzzer OBJECT fuzz/libfuzzer.cc)
add_library(voxhub_annotations OBJECT
  sanitizers/grpc_annotations.cc sanitizers/mutex_annotations.cc)
target_link_libraries(voxhub_libfuzzer PRIVATE voxhub_test_support)
if(VOXHUB_SANITIZE)
  add_executable(concurrent_tests server/read_replica_test.cc storage/cluster_test.cc)
  target_compile_definitions(concurrent_tests PRIVATE VOXHUB_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
  target_link_libraries(concurrent_tests PRIVATE voxhub_concurrent)
endif()
if(VOXHUB_SANITIZE MATCHES thread)
  target_link_libraries(concurrent_tests PRIVATE voxhub_annotations)
  set_target_properties(concurrent_tests PROPERTIES ENABLE_EXPORTS ON)
elseif(VOXHUB_SANITIZE MATCHES fuzzer)
  add_executable(voxhub_fuzz)
  target_link_libraries(voxhub_fuzz PRIVATE voxhub_libfuzzer voxhub_fuzz_targets -fsanitize=fuzzer)
endif()

# These are the tests of the client, the codecs and the kernels, which tools/arm runs too.
add_library(voxhub_portable OBJECT)
voxhub_add_unit(voxhub_portable tests_gpu ""
  client/outbox_test.cc client/rate_controller_test.cc client/spool_test.cc gpu/geometry_test.cc
  gpu/mesh_packing_test.cc gpu/product_devices.cc proto/codecs_test.cc proto/reduction_test.cc)
target_link_libraries(voxhub_portable PUBLIC voxhub_test_support)
target_compile_definitions(voxhub_portable PRIVATE VOXHUB_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
add_executable(portable_tests EXCLUDE_FROM_ALL)
target_link_libraries(portable_tests PRIVATE voxhub_conformance voxhub_portable)

add_executable(voxhub_tests)
voxhub_add_unit(voxhub_tests tests_estimator ""
  fuzz/targets_test.cc server/bundle_test.cc server/camera_model_test.cc server/estimation_test.cc
  server/factors_test.cc server/joints_test.cc server/kinematics_test.cc
  server/preintegration_test.cc server/samples_test.cc server/smoother_test.cc)
voxhub_add_unit(voxhub_tests tests_frontend ""
  server/cameras_test.cc server/images_test.cc server/mapping_test.cc server/moving_objects_test.cc
  server/resuming_test.cc)
voxhub_add_unit(voxhub_tests tests_backend ""
  server/graph_test.cc server/loop_admission_test.cc server/loop_closure_test.cc
  server/place_recognition_test.cc server/refinement_test.cc)
voxhub_add_unit(voxhub_tests tests_queries ""
  server/exports_test.cc server/read_replica_test.cc server/paging_test.cc server/planning_test.cc
  server/scene_test.cc)
voxhub_add_unit(voxhub_tests tests_navigation ""
  client/live_obstacles_test.cc client/navigation_test.cc server/occupancy_test.cc
  server/scans_test.cc)
voxhub_add_folders(voxhub_tests storage)
voxhub_add_folders(voxhub_tests tools)
target_link_libraries(voxhub_tests
  PRIVATE voxhub_concurrent voxhub_conformance voxhub_fuzz_targets voxhub_portable voxhub_viewer
          ${OCTOMAP_LIBRARIES}  ${OPENVDB_LIBRARY} Imath::Imath TBB::tbb)
target_compile_definitions(voxhub_tests PRIVATE VOXHUB_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
# The real recording is left to the devices that differ most from the CPU's best code.
gtest_discover_tests(voxhub_tests NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST
  TEST_FILTER "-*.Real/AVX3_DL:*.Real/AVX2:*.Real/SSE4:*.Real/Scalar:*.Real/SCALAR")

# tests/end_to_end/test_inertial.py compares this with GTSAM.
add_executable(voxhub_preintegrate server/preintegrate.cc)
target_link_libraries(voxhub_preintegrate PRIVATE voxhub_test_support)

add_test(NAME HostCodeCannotReadDeviceMemory
  COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -I${PROJECT_SOURCE_DIR}
          ${CMAKE_CURRENT_SOURCE_DIR}/gpu/host_reads_device_memory.cc)
set_tests_properties(HostCodeCannotReadDeviceMemory PROPERTIES
  PASS_REGULAR_EXPRESSION "incomplete (type|definition)[^\n]*KernelAccess")

if(NOT TARGET CUDA::toolkit)
  add_test(NAME CudaOnHost COMMAND ${CMAKE_COMMAND} -E echo "skipped: there is no CUDA toolkit")
  set_tests_properties(CudaOnHost PROPERTIES SKIP_REGULAR_EXPRESSION skipped)
  return()
endif()

# These objects take the place of voxhub_cuda and of the CUDA runtime.
add_library(voxhub_stand_in OBJECT gpu/stand_in/runtime.cc)
add_library(voxhub_stand_in_kernels OBJECT gpu/stand_in/enqueue.cc)
target_link_libraries(voxhub_stand_in PUBLIC voxhub_cuda_host)
target_link_libraries(voxhub_stand_in_kernels PUBLIC voxhub_cuda_host)
set_source_files_properties(gpu/stand_in/runtime.cc PROPERTIES COMPILE_OPTIONS -O1)
set_source_files_properties(gpu/stand_in/enqueue.cc PROPERTIES COMPILE_OPTIONS -O2)

add_executable(voxhub_on_stand_in)
target_link_libraries(voxhub_on_stand_in
  PRIVATE voxhub_cli voxhub_cuda_host voxhub_stand_in voxhub_stand_in_kernels)

add_library(voxhub_cuda_tests OBJECT)
voxhub_add_unit(voxhub_cuda_tests tests_cuda ""
  gpu/cuda_device_test.cc gpu/cuda_traffic_test.cc gpu/stand_in/stand_in_test.cc)
target_link_libraries(voxhub_cuda_tests PUBLIC voxhub_test_support CUDA::toolkit)
add_executable(cuda_on_host $<TARGET_OBJECTS:voxhub_stand_in_kernels>)
add_executable(cuda_on_host_asan gpu/stand_in/enqueue.cc)
foreach(name cuda_on_host cuda_on_host_asan)
  target_link_libraries(${name}
    PRIVATE voxhub_conformance voxhub_cuda_host voxhub_cuda_tests voxhub_stand_in)
endforeach()
gtest_discover_tests(cuda_on_host NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST)

target_compile_options(cuda_on_host_asan PRIVATE -fsanitize=address -g1)
target_link_options(cuda_on_host_asan PRIVATE -fsanitize=address)
gtest_discover_tests(cuda_on_host_asan NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST
  TEST_PREFIX Asan. TEST_FILTER "*Conformance*:CudaDevice*")
