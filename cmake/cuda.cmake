# Enables CUDA if it is wanted and a recent toolkit is there, and then sets VOXHUB_HAS_CUDA.
if(NOT VOXHUB_CUDA)
  return()
endif()
include(CheckLanguage)
check_language(CUDA)
if(NOT CMAKE_CUDA_COMPILER)
  return()
endif()

execute_process(COMMAND ${CMAKE_CUDA_COMPILER} --version OUTPUT_VARIABLE version)
string(REGEX MATCH "release ([0-9]+\\.[0-9]+)" version "${version}")
if(CMAKE_MATCH_1 VERSION_LESS 12.0)
  message(WARNING "voxhub is built for the CPU alone: ${CMAKE_CUDA_COMPILER} is CUDA "
                  "${CMAKE_MATCH_1}, and C++20 needs CUDA 12.0 or later.")
  return()
endif()

# The driver compiles PTX for any later GPU. But one that is older than the toolkit may refuse to, so
# the GPUs that are known get machine code.
if(VOXHUB_PACKAGE)
  set(architectures 75-real 80-real 86-real 87-real 89-real 90-real 90-virtual)
else()
  set(architectures 75-virtual)
  execute_process(COMMAND nvidia-smi --query-gpu=compute_cap --format=csv,noheader
    OUTPUT_VARIABLE gpus ERROR_QUIET)
  string(REGEX MATCHALL "[0-9]+\\.[0-9]" gpus "${gpus}")
  # Not every Jetson has nvidia-smi. Those with CUDA 12 are Orins.
  if(NOT gpus AND EXISTS /etc/nv_tegra_release)
    set(gpus 8.7)
  endif()
  # Only machine code shows whether a kernel spills.
  if(NOT gpus AND VOXHUB_TESTS)
    set(gpus 7.5)
  endif()
  foreach(capability ${gpus})
    if(capability VERSION_GREATER_EQUAL 7.5)
      string(REPLACE . "" capability ${capability})
      list(APPEND architectures ${capability}-real)
    endif()
  endforeach()
  list(REMOVE_DUPLICATES architectures)
endif()
# The choice is not cached, so that it follows the machine and the options.
if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES)
  set(CMAKE_CUDA_ARCHITECTURES ${architectures})
endif()
set(CMAKE_CUDA_STANDARD 20)
enable_language(CUDA)
# CMake learnt this flag in 3.25.2.
set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
set(VOXHUB_HAS_CUDA ON)
