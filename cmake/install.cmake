# What `cmake --install` puts where, in the components client and server.
include(CMakePackageConfigHelpers)

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME client)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/voxhub)
set(doc_dir ${CMAKE_INSTALL_DATADIR}/doc/libvoxhub-client-dev)
set_target_properties(voxhub_client PROPERTIES EXPORT_NAME client)
install(TARGETS voxhub_client voxhub_codecs voxhub_proto EXPORT voxhub-targets
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT voxhub-targets NAMESPACE voxhub:: DESTINATION ${package_dir})
# A program that is written against a release works with every later one.
write_basic_package_version_file(voxhub-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/client_dependencies.cmake cmake/voxhub-config.cmake
  ${PROJECT_BINARY_DIR}/voxhub-config-version.cmake DESTINATION ${package_dir})
install(DIRECTORY client/include/voxhub proto/voxhub TYPE INCLUDE)
install(DIRECTORY client/examples DESTINATION ${doc_dir})
install(FILES LICENSE DESTINATION ${doc_dir} RENAME copyright)

if(VOXHUB_SERVER)
  set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME server)
  set(doc_dir ${CMAKE_INSTALL_DOCDIR})
  install(TARGETS voxhub)
  install(FILES CONTRIBUTING.md README.md DESTINATION ${doc_dir})
  install(DIRECTORY docs DESTINATION ${doc_dir})
  install(FILES tools/setup/haproxy.cfg tools/setup/voxhub.service DESTINATION ${doc_dir}/examples)
  install(FILES LICENSE DESTINATION ${doc_dir} RENAME copyright)
  # The program has three.js inside.
  install(FILES /usr/share/doc/libjs-three/copyright DESTINATION ${doc_dir}
    RENAME copyright.three.js OPTIONAL)
endif()
