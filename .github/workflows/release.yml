# Releases the version that package.json names: the clients, their checksums, and a tag for the Action.
# A platform that fails is left out. Running the failed jobs again adds it to the same release.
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
      fail-fast: false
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
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.os }}
          path: dist/clients/*.gz
          if-no-files-found: error

  publish:
    needs: client
    if: ${{ !cancelled() }}
    runs-on: ubuntu-latest
    timeout-minutes: 20
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v5
        with:
          # With the tags.
          fetch-depth: 0
      - uses: actions/setup-node@v5
        with:
          node-version: 22
          package-manager-cache: false
      - run: node scripts/set-up.js
      - uses: actions/download-artifact@v8
        with:
          path: release
          merge-multiple: true
      - name: Tag and publish
        env:
          GH_TOKEN: ${{ github.token }}
          PLATFORMS: linux-x64 linux-arm64 darwin-arm64 darwin-x64 win32-x64
        run: |
          tag=v$(node -p 'require("./package.json").version')
          if ! compgen -G 'release/*.gz' >/dev/null; then
            echo "::error::No platform's client works, so there is nothing to release." && exit 1
          fi
          for platform in $PLATFORMS; do
            compgen -G "release/*-$platform*.gz" >/dev/null ||
              echo "::warning::$tag has no executable for $platform, whose users need Node.js."
          done
          cp dist/clients/*.cjs release
          (cd release && sha256sum lake-cache-* >SHA256SUMS)

          if ! git rev-parse --quiet --verify "refs/tags/$tag" >/dev/null; then
            # Only the tag's commit holds the one-file client, so that the Action has nothing to build there.
            git checkout --detach
            git add --force dist/clients/*.cjs
            git -c user.name="github-actions[bot]" -c user.email="41898282+github-actions[bot]@users.noreply.github.com" \
              commit --message "Release $tag"
            git tag "$tag"
            git push origin "$tag"
          elif [[ $(git rev-parse "$tag^") != "$GITHUB_SHA" || $GITHUB_RUN_ATTEMPT == 1 ]]; then
            echo "::error::$tag exists. Raise the version in package.json." && exit 1
          fi
          if gh release view "$tag" >/dev/null 2>&1; then
            gh release upload "$tag" --clobber release/*
          else
            gh release create "$tag" --verify-tag --generate-notes release/*
          fi
