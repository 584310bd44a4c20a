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
  # Most commits are worth one job. A new Lean or Mathlib may be worth many.
  plan:
    runs-on: ubuntu-latest
    outputs:
      jobs: ${{ steps.plan.outputs.jobs }}
    steps:
      - uses: actions/checkout@v5
      # Installs Lean, and fetches Mathlib's own cache if the project uses Mathlib.
      - uses: leanprover/lean-action@v1
        with:
          auto-config: false
          use-github-cache: false
      - run: lake resolve-deps
      - uses: OWNER/lake-cache@REF
        id: plan
        with:
          url: https://cache.example.org
          share: plan

  build:
    needs: plan
    strategy:
      matrix:
        job: ${{ fromJSON(needs.plan.outputs.jobs) }}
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
      # Restores, and builds together with the other jobs. At a release's tag it has nothing to install.
      - uses: OWNER/lake-cache@REF
        with:
          url: https://cache.example.org
          share: true
      - run: lake build
