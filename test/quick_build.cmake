# Included into each package of the tests' workspace. Most of a message package's build time goes into reading
# the same headers for each message, so compile each library as one file.
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
# The files of this one define the same static names.
cmake_language(DEFER CALL set_target_properties ${PROJECT_NAME}__rosidl_generator_c PROPERTIES UNITY_BUILD OFF)
