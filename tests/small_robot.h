#pragma once

namespace voxhub {

// A joint of each kind, and a shape of each.
inline constexpr const char* kSmallRobot = R"(<robot name="small">
<link name="base"><collision><geometry><box size="0.4 0.2 0.1"/></geometry></collision></link>
<link name="turret"><visual><geometry><cylinder radius="0.1" length="0.2"/></geometry></visual></link>
<link name="boom"><collision><geometry><sphere radius="0.05"/></geometry></collision></link>
<link name="rod"><collision><geometry><mesh filename="package://a/rod.stl" scale="2 2 2"/></geometry></collision></link>
<link name="level"/><link name="tip"/>
<joint name="spin" type="continuous"><parent link="base"/><child link="turret"/>
  <origin xyz="0 0 0.5"/><axis xyz="0 0 1"/></joint>
<joint name="lift" type="revolute"><parent link="turret"/><child link="boom"/><axis xyz="0 -2 0"/>
  <limit lower="-1" upper="2" effort="1" velocity="1"/></joint>
<joint name="slide" type="prismatic"><parent link="boom"/><child link="rod"/><origin xyz="1 0 0"/>
  <limit lower="0" upper="0.5" effort="1" velocity="1"/></joint>
<joint name="leveller" type="revolute"><parent link="rod"/><child link="level"/><axis xyz="0 1 0"/>
  <limit lower="-9" upper="9" effort="1" velocity="1"/><mimic joint="lift" offset="0"/></joint>
<joint name="weld" type="fixed"><parent link="level"/><child link="tip"/>
  <origin xyz="0.1 0 0" rpy="1.5707963267948966 0 0"/></joint>
</robot>)";

}  // namespace voxhub
