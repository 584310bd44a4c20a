# .ci/run has at most one version of Lean, on Linux. This holds the client against more.
name: Real Lean

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  round-trip:
    name: Lean ${{ matrix.lean }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        # One version for each form of trace, and the newest whose files have been examined.
        lean: [4.7.0, 4.12.0, 4.20.0, 4.24.0, 4.29.0, 4.33.0]
    env:
      LAKE_CACHE_TEST_LEAN: ${{ matrix.lean }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - name: Install Lean
        run: |
          curl -sSfL https://raw.githubusercontent.com/leanprover/elan/master/elan-init.sh |
            sh -s -- -y --default-toolchain "leanprover/lean4:v$LAKE_CACHE_TEST_LEAN"
          "$HOME/.elan/bin/lake" --version
          node -p 'path.join(os.homedir(), ".elan", "bin")' >> "$GITHUB_PATH"
      - run: npm test -- e2e/round-trip
      - run: npm test -- real-lean/
        if: runner.os == 'Linux'
