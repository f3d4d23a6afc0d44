name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: golang:1.26-bookworm
      options: --privileged --init # tests make network namespaces, and orphans that must be reaped
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # make compat builds the releases from history
          persist-credentials: false
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
      - run: make vuln
