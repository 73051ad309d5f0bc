<?xml version="1.0"?>
<package format="3">
  <name>map_msgs</name>
  <version>0.0.0</version>
  <description>The part of map_msgs that the tests of voxhub need</description>
  <maintainer email="nobody@example.invalid">The voxhub project</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
