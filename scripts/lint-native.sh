#!/usr/bin/env bash
# clang-format and clang-tidy over all C++, tests included.
set -euo pipefail
cd "$(dirname "$0")/.."

clang-format --dry-run --Werror native/*/*.{h,cc} test/native/*.{h,cc}

node_headers=$(node -p "path.join(process.execPath, '../../include/node')")
flags=(-std=c++17 -Inative -isystem node_modules/node-addon-api -isystem "$node_headers"
  -DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS)
printf '%s\n' native/*/*.cc test/native/*.cc |
  xargs -P "$(nproc)" -I {} clang-tidy --quiet {} -- "${flags[@]}" 2>&1 |
  sed '/warnings generated/d'
