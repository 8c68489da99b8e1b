# For a colcon build on the ROS wheels from PyPI, not on an installed ROS:
#
#     --cmake-args -DCMAKE_PROJECT_INCLUDE=/path/to/scripts/ros_wheels.cmake
#
# The wheels' exported targets name Python and NumPy include folders of the machine that built
# them, and CMake refuses a folder that is not there. The generators find the real ones themselves.
cmake_minimum_required(VERSION 3.21)

function(drop_missing_include_folders)
  get_directory_property(targets IMPORTED_TARGETS)
  foreach(target IN LISTS targets)
    get_property(folders TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
    foreach(folder IN LISTS folders)
      if(IS_ABSOLUTE "${folder}" AND NOT EXISTS "${folder}")
        list(REMOVE_ITEM folders "${folder}")
      endif()
    endforeach()
    set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endforeach()
endfunction()

# With a virtual environment inside the checkout, NumPy's headers are in the source tree. CMake
# will not export such a folder, and only the build needs it.
function(keep_numpy_out_of_the_export)
  set(target ${PROJECT_NAME}__rosidl_generator_py)
  get_property(folders TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  list(TRANSFORM folders REPLACE "^(/.*/numpy/.*)$" "$<BUILD_INTERFACE:\\1>")
  set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${folders}")
endfunction()

cmake_language(DEFER CALL drop_missing_include_folders)
cmake_language(DEFER CALL keep_numpy_out_of_the_export)
