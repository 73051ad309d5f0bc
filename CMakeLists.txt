cmake_minimum_required(VERSION 3.25)
project(voxhub VERSION 0.1.0 LANGUAGES C CXX)

option(VOXHUB_CUDA "Build the CUDA device if the toolkit is there" ON)
option(VOXHUB_TESTS "Build the tests and the benchmarks" OFF)
set(VOXHUB_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
set(CMAKE_FIND_PACKAGE_TARGETS_GLOBAL ON)
add_compile_options(
  "$<$<COMPILE_LANGUAGE:CXX>:-Wall;-Wextra;-Wno-missing-field-initializers;-fno-math-errno>")
if(VOXHUB_SANITIZE)
  add_compile_options(
    "$<$<COMPILE_LANGUAGE:CXX>:-fsanitize=${VOXHUB_SANITIZE};-fno-sanitize-recover=all;-g1>")
  add_link_options(-fsanitize=${VOXHUB_SANITIZE})
endif()

find_program(CCACHE ccache)
if(CCACHE)
  # Relative paths let checkouts in different folders share the cache.
  set(CMAKE_CXX_COMPILER_LAUNCHER env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} ${CCACHE})
  set(CMAKE_CUDA_COMPILER_LAUNCHER ${CMAKE_CXX_COMPILER_LAUNCHER})
endif()

if(VOXHUB_CUDA)
  include(CheckLanguage)
  check_language(CUDA)
endif()
if(CMAKE_CUDA_COMPILER AND VOXHUB_CUDA)
  # Turing, Ampere, Jetson Orin and Ada, and PTX that the driver compiles for any other.
  set(CMAKE_CUDA_ARCHITECTURES 75 86-real 87-real 89-real CACHE STRING "GPUs to compile for")
  set(CMAKE_CUDA_STANDARD 20)
  enable_language(CUDA)
  # CMake learnt this flag in 3.25.2.
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
endif()

find_package(PkgConfig REQUIRED)

add_subdirectory(proto)
add_subdirectory(client)
add_subdirectory(gpu)
add_subdirectory(storage)
add_subdirectory(server)
add_subdirectory(tools)
if(VOXHUB_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
