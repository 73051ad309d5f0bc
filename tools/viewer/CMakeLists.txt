find_path(THREE_DIR build/three.module.js PATH_SUFFIXES share/javascript/three share/threejs REQUIRED)

# The page, and three.js at the paths that it has in its own tree.
set(page ${PROJECT_SOURCE_DIR}/client/viewer)
file(GLOB own RELATIVE ${page} CONFIGURE_DEPENDS ${page}/*.css ${page}/*.html ${page}/*.js ${page}/*.svg)
foreach(name ${own})
  list(APPEND files ${page}/${name})
  list(APPEND entries /${name}=${page}/${name})
endforeach()
foreach(name build/three.module.js examples/jsm/controls/OrbitControls.js)
  list(APPEND files ${THREE_DIR}/${name})
  list(APPEND entries /three/${name}=${THREE_DIR}/${name})
endforeach()
list(JOIN entries "," entries)
add_custom_command(
  OUTPUT page_files.cc
  COMMAND ${CMAKE_COMMAND} -DOUTPUT=page_files.cc -DFILES=${entries}
          -P ${CMAKE_CURRENT_SOURCE_DIR}/embed.cmake
  DEPENDS ${files} embed.cmake
  VERBATIM)

add_library(voxhub_viewer page_files.cc)
voxhub_add_folders(voxhub_viewer OPTIMIZE -O1 .)
target_link_libraries(voxhub_viewer
  PUBLIC voxhub_server voxhub_client
  PRIVATE voxhub_proto nlohmann_json::nlohmann_json voxhub_web)
