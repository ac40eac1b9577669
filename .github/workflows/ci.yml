name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# The CPU build of torch, for pip and for uv. The usual one brings several GB of CUDA.
env:
  PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
  UV_TORCH_BACKEND: cpu

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0  # pip installs from this clone by its git URL
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: bash .ci/run

  test-on:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        case: [lowest, newest, libraries]
    steps:
      - uses: actions/checkout@v7
      - uses: astral-sh/setup-uv@v10.0.1  # uv fetches each case's Python
      - run: bash .ci/test-on ${{ matrix.case }}
