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
  PATTERN "*.bin" EXCLUDE
)
install(PROGRAMS scripts/nodes/filter_node scripts/nodes/planner_node scripts/nodes/simulator_node
  DESTINATION lib/${PROJECT_NAME}
)
install(PROGRAMS scripts/nodes/cbf-safety-filter DESTINATION bin)
install(DIRECTORY config launch
  DESTINATION share/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE
)

# Compile the installed package, so that no launch has to. This takes the python3 on the path, as
# the nodes do: the one that CMake found may be from before the virtual environment was made.
install(CODE "set(packages \"${PYTHON_INSTALL_DIR}\")")
install(CODE [[
  get_filename_component(packages "${packages}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
  set(packages "$ENV{DESTDIR}${packages}")
  execute_process(COMMAND python3 -m compileall -q cbf_safety_filter WORKING_DIRECTORY "${packages}")
  execute_process(
    COMMAND "${CMAKE_COMMAND}" -E env "PYTHONPATH=${packages}:$ENV{PYTHONPATH}"
      python3 -m cbf_safety_filter compile --install
    WORKING_DIRECTORY "${packages}"
    RESULT_VARIABLE failed
    ERROR_VARIABLE cause
  )
  if(failed)
    message(WARNING "The filter is installed but not compiled, so its first launch will be slow. "
      "Mend this, and run colcon build again:\n${cause}")
  endif()
]])

ament_export_dependencies(rosidl_default_runtime)
ament_package()
