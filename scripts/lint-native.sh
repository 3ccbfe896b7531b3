#!/usr/bin/env bash
# clang-format and clang-tidy over all C++, tests included.
set -euo pipefail
cd "$(dirname "$0")/.."

clang-format --dry-run --Werror native/*/*.{h,cc} test/native/*.{h,cc} bench/speed/*.c test/{package,platforms}/*.c

node_headers=$(node -p "path.join(process.execPath, '../../include/node')")
flags=(-Inative -isystem node_modules/node-addon-api -isystem "$node_headers"
  -DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS)
tidy() {
  xargs -P "$(nproc)" -I {} clang-tidy --quiet {} -- "${flags[@]}" "$@" 2>&1 |
    sed '/warnings generated/d'
}
printf '%s\n' native/*/*.cc test/native/*.cc | tidy -std=c++17
printf '%s\n' bench/speed/*.c test/{package,platforms}/*.c | tidy -maes
grep -l KF_ARM64 native/*/*.cc | tidy -std=c++17 --target=aarch64-linux-gnu
mingw=$(x86_64-w64-mingw32-g++-posix -print-file-name=include/c++)
grep -lE '_WIN32|__MINGW32__' native/*/*.cc |
  tidy -std=c++17 --target=x86_64-w64-mingw32 '-DKF_NODE_API(X)=X(napi_throw)' \
    -isystem "$mingw" -isystem "$mingw/x86_64-w64-mingw32"
