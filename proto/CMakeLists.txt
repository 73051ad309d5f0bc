# Open to every layer, and free of gRPC.
add_library(voxhub_codecs
  codecs/decode.cc codecs/depth_codec.cc codecs/image.cc codecs/jpeg.cc codecs/png.cc)
target_include_directories(voxhub_codecs PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_link_libraries(voxhub_codecs
  PUBLIC absl::status absl::statusor absl::strings
  PRIVATE PkgConfig::VOXHUB_CODECS)

set(generated ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})
foreach(name
    geometry images articulation sensors planning robot_service scene map_service operator_service)
  list(APPEND protos ${CMAKE_CURRENT_SOURCE_DIR}/voxhub/v1/${name}.proto)
  list(APPEND outputs ${generated}/voxhub/v1/${name}.pb.cc ${generated}/voxhub/v1/${name}.pb.h)
  if(name MATCHES _service)
    list(APPEND outputs
      ${generated}/voxhub/v1/${name}.grpc.pb.cc ${generated}/voxhub/v1/${name}.grpc.pb.h)
  endif()
endforeach()
add_custom_command(
  OUTPUT ${outputs}
  COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} --cpp_out ${generated}
          --grpc_out ${generated} --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>
          ${protos}
  DEPENDS ${protos})

add_library(voxhub_proto wire.cc ${outputs})
target_include_directories(voxhub_proto SYSTEM PUBLIC $<BUILD_INTERFACE:${generated}>)
target_link_libraries(voxhub_proto
  PUBLIC voxhub_codecs Eigen3::Eigen gRPC::grpc++ protobuf::libprotobuf)
