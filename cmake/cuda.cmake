# Enables CUDA if it is wanted and the toolkit is there.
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
