"""ROS bags and live ROS 2 topics as a robot. The `voxhub-ros` command is its interface."""
