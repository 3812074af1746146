# Included into each package of the tests' workspace. Most of a message package's build time goes into reading
# the same headers for each message, so compile each library as one file.
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
# The files of this one define the same static names.
cmake_language(DEFER CALL set_target_properties ${PROJECT_NAME}__rosidl_generator_c PROPERTIES UNITY_BUILD OFF)

# A symlink install is tested for its Python files. The ordinary build covers the C++ generators.
if(AMENT_CMAKE_SYMLINK_INSTALL)
  find_package(ament_cmake REQUIRED)
  find_package(rosidl_default_generators REQUIRED)
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
endif()
