# Under cmake-js this builds the addon. Under plain CMake it builds the core's tests.
cmake_minimum_required(VERSION 3.15)
project(keyed_filters CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_MSVC_RUNTIME_LIBRARY MultiThreaded)
set(KF_SANITIZE "" CACHE STRING "Passed to -fsanitize, such as address,undefined or thread")

# binding.gyp reads the same list.
file(STRINGS native/sources.txt sources)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS native/sources.txt)
include_directories(native)
add_compile_definitions(NOMINMAX)

if(KF_SANITIZE)
  add_compile_options(-fsanitize=${KF_SANITIZE} -fno-sanitize-recover=all -g -O1)
  add_link_options(-fsanitize=${KF_SANITIZE})
endif()

if(CMAKE_JS_VERSION)
  add_library(keyed_filters SHARED ${sources} ${CMAKE_JS_SRC})
  set_target_properties(keyed_filters PROPERTIES PREFIX "" SUFFIX ".node")
  target_include_directories(keyed_filters SYSTEM PRIVATE ${CMAKE_JS_INC})
  target_compile_definitions(keyed_filters PRIVATE
    NAPI_VERSION=8 NAPI_CPP_EXCEPTIONS NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
  target_link_libraries(keyed_filters PRIVATE ${CMAKE_JS_LIB})
  if(MSVC AND CMAKE_JS_NODELIB_DEF AND CMAKE_JS_NODELIB_TARGET)
    execute_process(COMMAND ${CMAKE_AR} /def:${CMAKE_JS_NODELIB_DEF}
      /out:${CMAKE_JS_NODELIB_TARGET} ${CMAKE_STATIC_LINKER_FLAGS})
  endif()
else()
  find_package(doctest REQUIRED)
  find_package(Threads REQUIRED)
  list(FILTER sources EXCLUDE REGEX "^native/binding/")
  file(GLOB tests CONFIGURE_DEPENDS test/native/*.cc)
  add_executable(core_test ${sources} ${tests})
  target_compile_options(core_test PRIVATE -Wall -Wextra -Werror)
  target_link_libraries(core_test PRIVATE doctest::doctest Threads::Threads)
  enable_testing()
  add_test(NAME core COMMAND core_test)
endif()
