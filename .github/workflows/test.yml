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
    env:
      CONDUIT: /usr/local/bin/conduit # so that the tests that need it fail without it
      CONDUIT_VERSION: 0.19.0
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # make compat builds the releases from history
          persist-credentials: false
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - name: Install Conduit's release
        shell: bash
        run: |
          cd "$(mktemp -d)"
          release="https://github.com/ConduitIO/conduit/releases/download/v$CONDUIT_VERSION"
          archive="conduit_${CONDUIT_VERSION}_Linux_x86_64.tar.gz"
          curl --fail --silent --show-error --location --retry 3 --remote-name-all "$release/$archive" "$release/checksums.txt"
          grep --fixed-strings "  $archive" checksums.txt | sha256sum --check --strict --ignore-missing
          tar -xzf "$archive" conduit
          install conduit "$CONDUIT"
      - run: .ci/run
      - run: make vuln
