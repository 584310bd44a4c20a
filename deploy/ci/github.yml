# Copy to .github/workflows/build.yml. Replace OWNER/lake-cache@REF with where you keep lake-cache, and the URL.
name: Build

on:
  push:
    branches: [main]
  pull_request:
  merge_group: # With an `adopt` rule, main takes over the merge queue's builds.

permissions:
  contents: read
  id-token: write # Signs in to the cache without a stored secret.

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      # Installs Lean, and fetches Mathlib's own cache if the project uses Mathlib.
      - uses: leanprover/lean-action@v1
        with:
          auto-config: false
          use-github-cache: false
      # A fork has no token, so GitHub's own cache carries its builds to its next push.
      - if: github.event.pull_request.head.repo.fork
        uses: actions/cache@v5
        with:
          path: ~/.cache/lake-cache
          key: lake-cache-${{ github.workflow_ref }}-${{ github.event.number }}-${{ github.sha }}
          restore-keys: lake-cache-${{ github.workflow_ref }}-${{ github.event.number }}-
      # Restores now, and uploads while later steps build. At a release's tag it has nothing to install.
      - uses: OWNER/lake-cache@REF
        with:
          url: https://cache.example.org
      - run: lake build
