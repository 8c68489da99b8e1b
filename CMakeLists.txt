# The colcon route. Only an ament_cmake package can generate messages; pip uses setup.py.
cmake_minimum_required(VERSION 3.16)
project(cbf_safety_filter)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/FilterStatus.msg
  DEPENDENCIES builtin_interfaces std_msgs
)

# The generator has already declared a Python package of this name, so ament_python_install_package
# would refuse. Coming after it, this folder's __init__.py replaces the generator's empty one.
install(DIRECTORY ${PROJECT_NAME}/
  DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE
)
install(PROGRAMS scripts/nodes/filter_node scripts/nodes/planner_node scripts/nodes/simulator_node
  DESTINATION lib/${PROJECT_NAME}
)
install(PROGRAMS scripts/nodes/cbf-safety-filter DESTINATION bin)
install(DIRECTORY config launch
  DESTINATION share/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
