# `cpack -G DEB` makes a package of each component.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The voxhub project" CACHE STRING "The maintainer of the packages")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)

set(CPACK_DEBIAN_SERVER_PACKAGE_NAME voxhub)
set(CPACK_DEBIAN_SERVER_PACKAGE_SECTION science)
set(CPACK_DEBIAN_SERVER_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_SERVER_PACKAGE_SUGGESTS "haproxy, postgresql")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "RGB-D mapping for robots too small to map by themselves")
set(CPACK_DEBIAN_SERVER_DESCRIPTION "The server, its viewer and its tools.")

set(CPACK_DEBIAN_CLIENT_PACKAGE_NAME libvoxhub-client-dev)
set(CPACK_DEBIAN_CLIENT_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_CLIENT_DESCRIPTION "The C++ library for robots and readers, and the protocol.")
# The library is static, so whoever links it needs what it is built with.
file(STRINGS tools/setup/client-packages.txt needs REGEX "^[^#]")
list(JOIN needs ", " CPACK_DEBIAN_CLIENT_PACKAGE_DEPENDS)

include(CPack)
