# Enables CUDA if it is wanted and the toolkit is there.
if(VOXHUB_CUDA)
  include(CheckLanguage)
  check_language(CUDA)
endif()
if(CMAKE_CUDA_COMPILER AND VOXHUB_CUDA)
  # The driver compiles PTX for any GPU from Turing on, when the program first uses it. A driver that
  # is older than the toolkit may refuse that, so this machine's own GPUs get machine code too.
  set(architectures 75-virtual)
  execute_process(COMMAND nvidia-smi --query-gpu=compute_cap --format=csv,noheader
    OUTPUT_VARIABLE gpus ERROR_QUIET)
  string(REGEX MATCHALL "[0-9]+\\.[0-9]" gpus "${gpus}")
  foreach(capability ${gpus})
    if(capability VERSION_GREATER_EQUAL 7.5)
      string(REPLACE . "" capability ${capability})
      list(APPEND architectures ${capability}-real)
    endif()
  endforeach()
  list(REMOVE_DUPLICATES architectures)
  set(CMAKE_CUDA_ARCHITECTURES ${architectures} CACHE STRING "GPUs to compile for")
  set(CMAKE_CUDA_STANDARD 20)
  enable_language(CUDA)
  # CMake learnt this flag in 3.25.2.
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
endif()
