# An air-bearing craft's layout: eight 1.5 N valves, two at each corner of a 0.24 m square.
# Name this file in the parameter `thrusters`. docs/guides/thrusters.md has the format.
max_force: 1.5
thrusters:
  - {position: [-0.12, 0.12, 0], direction: [1, 0, 0]}
  - {position: [0.12, 0.12, 0], direction: [-1, 0, 0]}
  - {position: [-0.12, -0.12, 0], direction: [1, 0, 0]}
  - {position: [0.12, -0.12, 0], direction: [-1, 0, 0]}
  - {position: [0.12, -0.12, 0], direction: [0, 1, 0]}
  - {position: [0.12, 0.12, 0], direction: [0, -1, 0]}
  - {position: [-0.12, -0.12, 0], direction: [0, 1, 0]}
  - {position: [-0.12, 0.12, 0], direction: [0, -1, 0]}
