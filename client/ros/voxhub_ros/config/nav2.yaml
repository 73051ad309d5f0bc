# These replace the costmaps in a robot's Nav2 parameters. The bridge takes the place of AMCL and of
# the map server, so launch Nav2's navigation_launch.py alone. With a namespace, put it before each
# topic.
global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      robot_radius: 0.25
      update_frequency: 1.0
      track_unknown_space: true
      plugins: [map_layer, inflation_layer]
      map_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /map
        map_subscribe_transient_local: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.6
        cost_scaling_factor: 3.0

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.25
      update_frequency: 10.0
      rolling_window: true
      width: 5
      height: 5
      resolution: 0.05
      plugins: [live_layer, inflation_layer]
      # It has the map, and the live obstacles that any robot of the fleet sees.
      live_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /voxhub/costmap
        map_subscribe_transient_local: true
        subscribe_to_updates: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.6
        cost_scaling_factor: 3.0
