# An example layout: sixteen 10 N thrusters, two at each corner of a 1.2 x 1.6 x 1.0 m craft.
# Name this file in the parameter `thrusters`. docs/guides/thrusters.md has the format.
#
# position   from the centre of mass, in the craft's axes, m
# direction  of the force on the craft, which is opposite to the exhaust
# max_force  N
# min_force  N: optional, and below 0 for a reversible thruster
thrusters:
  - {name: 1, position: [0.6, 0.8, 0.5], direction: [-0.8, 0.0, -0.6], max_force: 10.0}
  - {name: 2, position: [0.6, 0.8, 0.5], direction: [0.0, -0.8, 0.6], max_force: 10.0}
  - {name: 3, position: [0.6, 0.8, -0.5], direction: [-0.8, 0.0, 0.6], max_force: 10.0}
  - {name: 4, position: [0.6, 0.8, -0.5], direction: [0.0, -0.8, -0.6], max_force: 10.0}
  - {name: 5, position: [0.6, -0.8, 0.5], direction: [-0.8, 0.0, 0.6], max_force: 10.0}
  - {name: 6, position: [0.6, -0.8, 0.5], direction: [0.0, 0.8, -0.6], max_force: 10.0}
  - {name: 7, position: [0.6, -0.8, -0.5], direction: [-0.8, 0.0, -0.6], max_force: 10.0}
  - {name: 8, position: [0.6, -0.8, -0.5], direction: [0.0, 0.8, 0.6], max_force: 10.0}
  - {name: 9, position: [-0.6, 0.8, 0.5], direction: [0.8, 0.0, 0.6], max_force: 10.0}
  - {name: 10, position: [-0.6, 0.8, 0.5], direction: [0.0, -0.8, -0.6], max_force: 10.0}
  - {name: 11, position: [-0.6, 0.8, -0.5], direction: [0.8, 0.0, -0.6], max_force: 10.0}
  - {name: 12, position: [-0.6, 0.8, -0.5], direction: [0.0, -0.8, 0.6], max_force: 10.0}
  - {name: 13, position: [-0.6, -0.8, 0.5], direction: [0.8, 0.0, -0.6], max_force: 10.0}
  - {name: 14, position: [-0.6, -0.8, 0.5], direction: [0.0, 0.8, 0.6], max_force: 10.0}
  - {name: 15, position: [-0.6, -0.8, -0.5], direction: [0.8, 0.0, 0.6], max_force: 10.0}
  - {name: 16, position: [-0.6, -0.8, -0.5], direction: [0.0, 0.8, -0.6], max_force: 10.0}
