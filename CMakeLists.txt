cmake_minimum_required(VERSION 3.16)
project(traj_predictor)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES std_msgs)

# CMake refuses to export a folder inside the sources, which NumPy's headers are when they come from .venv.
# Packages that build on our messages find NumPy themselves.
if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
  get_target_property(folders ${PROJECT_NAME}__rosidl_generator_py INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "/numpy/")
    set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${folders})
  endif()
endif()

# rosidl installs the Python package of this name, with its __init__.py. Our code joins it there.
set(python_package "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
file(GLOB_RECURSE sources RELATIVE "${PROJECT_SOURCE_DIR}/${PROJECT_NAME}" CONFIGURE_DEPENDS ${PROJECT_NAME}/*)
list(FILTER sources EXCLUDE REGEX "^__init__.py$|__pycache__|^io/msg")
foreach(source ${sources})
  get_filename_component(folder "${source}" DIRECTORY)
  install(FILES "${PROJECT_NAME}/${source}" DESTINATION "${python_package}/${folder}")
endforeach()
install(FILES ${messages} DESTINATION "${python_package}/io/msg")

function(install_executable name module destination)
  set(script "${PROJECT_BINARY_DIR}/executables/${name}")
  configure_file(resource/executable.in "${script}" @ONLY)
  install(PROGRAMS "${script}" DESTINATION ${destination})
endfunction()

foreach(node box_predictor agent_predictor heatmap_predictor risk_predictor visualizer evaluator bag_player)
  install_executable(${node} nodes.${node} lib/${PROJECT_NAME})
endforeach()
install_executable(traj-predictor cli.main bin)

# The kernels are compiled now, or a node would do that at its first start. Those of the sources are reused.
set(prefix "\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}")
install(CODE "
  file(COPY \"${PROJECT_SOURCE_DIR}/${PROJECT_NAME}/\" DESTINATION \"${prefix}/${python_package}\"
    FILES_MATCHING PATTERN *.nb[ci] PATTERN msg EXCLUDE)
  set(ENV{PYTHONPATH} \"${prefix}/${PYTHON_INSTALL_DIR}:\$ENV{PYTHONPATH}\")
  execute_process(COMMAND \"${prefix}/bin/traj-predictor\" compile RESULT_VARIABLE failed ERROR_QUIET)
  if(failed)
    message(\"The kernels are not compiled yet: activate the venv, and run `traj-predictor compile`\")
  endif()
")

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})

ament_export_dependencies(rosidl_default_runtime)
ament_package()
