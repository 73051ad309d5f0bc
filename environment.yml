# All that voxhub is built and tested with, where Debian 12's packages are not at hand. tools/run and
# tools/test install it in build-env/.
name: voxhub
channels: [conda-forge, nodefaults]
dependencies:
  # The build needs these tools.
  - binutils
  - c-compiler
  - ccache
  - cmake >=3.25
  - cxx-compiler
  - ninja
  - pkg-config
  # The client library needs these.
  - eigen >=3.4
  - libabseil
  - libgrpc
  - libjpeg-turbo
  - libpng
  - libprotobuf
  - zlib
  - zstd
  # The server needs these too.
  - assimp
  - ceres-solver * cpu*
  - cli11
  - cpp-httplib
  - imath
  - libboost-headers
  - libhwy
  - libopencv 4.* headless*
  - libpq
  - libsqlite
  - libtiff
  - meshoptimizer
  - nlohmann_json
  - openssl
  - openvdb
  - prometheus-cpp
  - tbb-devel
  - three.js 122
  - tinyxml2
  - urdfdom
  - yaml-cpp
  # The tests need these too.
  - benchmark
  - gmock
  - gtest
  - octomap
  - pip
  - postgresql
  - python 3.12
