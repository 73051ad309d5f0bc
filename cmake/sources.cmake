# voxhub_add_folders(TARGET [OPTIMIZE FLAG] FOLDER...) adds the sources of folders to a target.
#
# Most of the time for a small source goes to Eigen's, Abseil's and gRPC's headers, and to templates
# that its neighbours instantiate too. So the sources of one call are compiled as one unit, and their
# private names must differ. OPTIMIZE lowers the optimization of code that no frame waits for.
function(voxhub_add_folders target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" OPTIMIZE "")
  list(TRANSFORM arg_UNPARSED_ARGUMENTS APPEND /*.cc OUTPUT_VARIABLE patterns)
  file(GLOB sources CONFIGURE_DEPENDS ${patterns})
  list(GET arg_UNPARSED_ARGUMENTS 0 first)
  get_filename_component(first ${first} ABSOLUTE)
  file(RELATIVE_PATH name ${PROJECT_SOURCE_DIR} ${first})
  string(MAKE_C_IDENTIFIER ${name} name)
  voxhub_add_unit(${target} ${name} "${arg_OPTIMIZE}" ${sources})
endfunction()

# The same for a list of sources, with a name for their unit. `optimize` may be empty.
function(voxhub_add_unit target name optimize)
  set(sources ${ARGN})
  if(VOXHUB_UNITY)
    set(text "")
    foreach(source ${sources})
      get_filename_component(source ${source} ABSOLUTE)
      # A relative path lets checkouts in different folders share the compiler's cache.
      file(RELATIVE_PATH source ${PROJECT_BINARY_DIR}/units ${source})
      string(APPEND text "#include \"${source}\"\n")
    endforeach()
    set(sources ${PROJECT_BINARY_DIR}/units/${name}.cc)
    file(CONFIGURE OUTPUT ${sources} CONTENT "${text}")
  endif()
  target_sources(${target} PRIVATE ${sources})
  if(optimize)
    set_property(SOURCE ${sources} APPEND PROPERTY COMPILE_OPTIONS $<$<CONFIG:Release>:${optimize}>)
  endif()
endfunction()
