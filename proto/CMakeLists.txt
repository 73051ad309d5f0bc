# Open to every layer, and free of gRPC.
add_library(voxhub_codecs)
voxhub_add_folders(voxhub_codecs codecs)
target_include_directories(voxhub_codecs PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_link_libraries(voxhub_codecs
  PUBLIC absl::status absl::statusor absl::strings
  PRIVATE PkgConfig::VOXHUB_CODECS)

set(generated ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})
foreach(name
    geometry images articulation sensors planning robot_service scene map_service operator_service
    site_service spool)
  list(APPEND protos ${CMAKE_CURRENT_SOURCE_DIR}/voxhub/v1/${name}.proto)
  list(APPEND outputs ${generated}/voxhub/v1/${name}.pb.cc ${generated}/voxhub/v1/${name}.pb.h)
  if(name MATCHES _service)
    list(APPEND outputs
      ${generated}/voxhub/v1/${name}.grpc.pb.cc ${generated}/voxhub/v1/${name}.grpc.pb.h)
  endif()
endforeach()
if(CMAKE_CROSSCOMPILING)
  find_program(grpc_plugin grpc_cpp_plugin REQUIRED)
else()
  set(grpc_plugin $<TARGET_FILE:gRPC::grpc_cpp_plugin>)
endif()
add_custom_command(
  OUTPUT ${outputs}
  COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} --cpp_out ${generated}
          --grpc_out ${generated} --plugin=protoc-gen-grpc=${grpc_plugin}
          ${protos}
  DEPENDS ${protos})
add_custom_target(voxhub_generated DEPENDS ${outputs})

# The sources of messages have private names in common, and so cannot be one unit.
list(FILTER outputs INCLUDE REGEX "\\.cc$")
set(services ${outputs})
list(FILTER services INCLUDE REGEX "\\.grpc\\.")
list(REMOVE_ITEM outputs ${services})
add_library(voxhub_proto wire.cc ${outputs})
add_dependencies(voxhub_proto voxhub_generated)
voxhub_add_unit(voxhub_proto services -O1 ${services})
target_include_directories(voxhub_proto SYSTEM PUBLIC $<BUILD_INTERFACE:${generated}>)
target_link_libraries(voxhub_proto
  PUBLIC voxhub_codecs Eigen3::Eigen gRPC::grpc++ protobuf::libprotobuf)
