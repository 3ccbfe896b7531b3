name: build

on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-24.04
    container: node:20-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run
      - uses: actions/upload-artifact@v4
        with: { name: prebuilds-linux-glibc, path: prebuilds }

  desktop:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, macos-15-intel, windows-2022]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20 }
      - run: npm test
      - run: npm run prebuilds
      - run: npx vitest run test/portable
        env: { PREBUILDS_ONLY: "1" }
      - uses: actions/upload-artifact@v4
        with: { name: "prebuilds-${{ matrix.os }}", path: prebuilds }

  musl:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, arch: x64 }
          - { os: ubuntu-24.04-arm, arch: arm64 }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - run: >
          docker run --rm -v "$PWD:/src" -w /src node:20-alpine sh -ec '
          apk add --no-cache g++ make python3 util-linux;
          npm test;
          npm run prebuilds -- ${{ matrix.arch }};
          PREBUILDS_ONLY=1 npx vitest run test/portable'
      - uses: actions/upload-artifact@v4
        with: { name: "prebuilds-linux-musl-${{ matrix.arch }}", path: prebuilds }

  package:
    needs: [linux, desktop, musl]
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20 }
      - run: npm ci --ignore-scripts
      - uses: actions/download-artifact@v4
        with: { pattern: "prebuilds-*", path: prebuilds, merge-multiple: true }
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with: { name: package, path: "keyed-filters-*.tgz" }
