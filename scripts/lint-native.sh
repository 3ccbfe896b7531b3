#!/usr/bin/env bash
# clang-format and clang-tidy over all C++, tests included.
set -euo pipefail
cd "$(dirname "$0")/.."

clang-format --dry-run --Werror native/*/*.{h,cc} test/native/*.{h,cc} bench/speed/*.c test/package/*.c

node_headers=$(node -p "path.join(process.execPath, '../../include/node')")
flags=(-Inative -isystem node_modules/node-addon-api -isystem "$node_headers"
  -DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS)
tidy() {
  xargs -P "$(nproc)" -I {} clang-tidy --quiet {} -- "${flags[@]}" "$@" 2>&1 |
    sed '/warnings generated/d'
}
printf '%s\n' native/*/*.cc test/native/*.cc | tidy -std=c++17
printf '%s\n' bench/speed/*.c test/package/*.c | tidy -maes
grep -l KF_ARM64 native/*/*.cc | tidy -std=c++17 --target=aarch64-linux-gnu -march=armv8-a+crypto
