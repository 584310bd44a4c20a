# Releases the version that package.json names: the clients, their checksums, and a tag for the Action.
name: Release

on: workflow_dispatch

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  client:
    name: Client on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    strategy:
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, macos-15-intel, windows-latest]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: 22
          package-manager-cache: false
      - run: npm run standalone
      - name: Install it from a server, and run it
        run: |
          node dist/server/cli/main.js serve --data-dir "$RUNNER_TEMP/data" >/dev/null &
          trap 'kill $!' EXIT
          url=http://127.0.0.1:8377
          curl -fsS --retry 10 --retry-all-errors "$url/readyz"
          export LAKE_CACHE_BIN_DIR=$RUNNER_TEMP/bin
          if [[ $RUNNER_OS == Windows ]]; then
            powershell -NoProfile -Command "irm $url/install.ps1 | iex"
          else
            curl -fsSL "$url/install.sh" | sh
          fi | tee "$RUNNER_TEMP/said"
          if grep "your Node.js" "$RUNNER_TEMP/said"; then exit 1; fi
          cd examples/sums || exit
          "$LAKE_CACHE_BIN_DIR/lake-cache" keys
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.os }}
          path: dist/clients/*.gz
          if-no-files-found: error

  publish:
    needs: client
    runs-on: ubuntu-latest
    timeout-minutes: 20
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
          package-manager-cache: false
      - run: node scripts/set-up.js
      - uses: actions/download-artifact@v5
        with:
          path: release
          merge-multiple: true
      - name: Tag and publish
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          tag=v$(node -p 'require("./package.json").version')
          cp dist/clients/*.cjs release
          (cd release && sha256sum lake-cache-* >SHA256SUMS)
          # Only the tag's commit holds the one-file client, so that the Action has nothing to build there.
          git checkout --detach
          git add --force dist/clients/*.cjs
          git -c user.name="github-actions[bot]" -c user.email="41898282+github-actions[bot]@users.noreply.github.com" \
            commit --message "Release $tag"
          git tag "$tag"
          git push origin "$tag"
          gh release create "$tag" --verify-tag --generate-notes release/*
