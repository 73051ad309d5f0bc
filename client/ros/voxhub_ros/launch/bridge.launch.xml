<launch>
  <arg name="map" description="The map to use"/>
  <arg name="server" default="127.0.0.1:7447"/>
  <arg name="namespace" default="/" description="The robot's namespace"/>
  <arg name="flags" default="" description="Further flags of the bridge, such as --localize"/>
  <arg name="rviz" default="false"/>

  <executable name="voxhub_bridge" output="screen"
              cmd="voxhub-ros bridge --server $(var server) --map $(var map) --namespace $(var namespace) $(var flags)"/>

  <node if="$(var rviz)" pkg="rviz2" exec="rviz2" namespace="$(var namespace)"
        args="-d $(find-pkg-share voxhub_ros)/config/voxhub.rviz">
    <remap from="/tf" to="tf"/>
    <remap from="/tf_static" to="tf_static"/>
  </node>
</launch>
