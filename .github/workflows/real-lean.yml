# .ci/run has at most one version of Lean, on Linux. This holds the client against more.
name: Real Lean

on:
  push:
    branches: [main]
  pull_request:
  # The nightly changes even when this project does not.
  schedule:
    - cron: "17 11 * * 1"

permissions:
  contents: read

jobs:
  round-trip:
    name: Lean ${{ matrix.lean }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    # A change in Lean's nightly is not a pull request's fault.
    continue-on-error: ${{ matrix.lean == 'nightly' && github.event_name != 'schedule' }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        # One version for each form of trace, and each since 4.33. 4.37 is the first to write `.olean` format 4.
        lean: [4.7.0, 4.12.0, 4.20.0, 4.24.0, 4.29.0, 4.33.0, 4.34.0, 4.35.0, 4.36.0, 4.37.0-rc1]
        include:
          - { os: ubuntu-latest, lean: nightly }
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
        env:
          VERSION: ${{ matrix.lean }}
        run: |
          if [[ $VERSION == nightly ]]; then release=nightly; else release=v$VERSION; fi
          curl -sSfL https://raw.githubusercontent.com/leanprover/elan/master/elan-init.sh |
            sh -s -- -y --default-toolchain "leanprover/lean4:$release"
          "$HOME/.elan/bin/lake" --version
          if [[ $VERSION == nightly ]]; then
            # The tests' projects name a toolchain by its version, under which elan knows no nightly. So elan is left out.
            VERSION=$("$HOME/.elan/bin/lean" --version | sed -E 's/.*version ([^,]+),.*/\1/')
            echo "$("$HOME/.elan/bin/lean" --print-prefix)/bin" >> "$GITHUB_PATH"
          else
            node -p 'path.join(os.homedir(), ".elan", "bin")' >> "$GITHUB_PATH"
          fi
          echo "LAKE_CACHE_TEST_LEAN=$VERSION" >> "$GITHUB_ENV"
      - run: npm test -- e2e/round-trip
      - run: npm test -- real-lean/
        if: runner.os == 'Linux'
