# Copy to .gitlab-ci.yml, and replace the two addresses.
variables:
  LAKE_CACHE_URL: https://cache.example.org
  LAKE_CACHE_SOURCE: https://git.example.org/OWNER/lake-cache.git

build:
  image: node:22-bookworm
  # Signs in to the cache without a stored secret.
  id_tokens:
    LAKE_CACHE_TOKEN:
      aud: $LAKE_CACHE_URL
  before_script:
    - curl -sSfL https://raw.githubusercontent.com/leanprover/elan/master/elan-init.sh | sh -s -- -y --default-toolchain none
    - npm install --allow-git=all --prefix "$HOME/tools" "git+$LAKE_CACHE_SOURCE"
    - export PATH="$HOME/.elan/bin:$HOME/tools/node_modules/.bin:$PATH"
  script:
    # Restores, builds, and uploads what did build even if the build fails.
    - lake-cache build
