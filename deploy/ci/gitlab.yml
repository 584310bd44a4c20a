# Copy to .gitlab-ci.yml, and replace the address.
variables:
  LAKE_CACHE_URL: https://cache.example.org

build:
  image: node:22-bookworm
  # The ID token lasts this long. Without a timeout it may last five minutes.
  timeout: 1h
  # Signs in to the cache without a stored secret.
  id_tokens:
    LAKE_CACHE_TOKEN:
      aud: $LAKE_CACHE_URL
  before_script:
    - curl -sSfL https://raw.githubusercontent.com/leanprover/elan/master/elan-init.sh | sh -s -- -y --default-toolchain none
    - export PATH="$HOME/.elan/bin:$HOME/.local/bin:$PATH"
    # Gets the client from the server. A job that uses signatures must not take the server's word for it.
    - |
      if [ -n "$LAKE_CACHE_CLIENT_SHA256" ]; then
        client=$(mktemp)
        curl -fsSL --max-time 60 -o "$client" "$LAKE_CACHE_URL/clients/$LAKE_CACHE_CLIENT_SHA256" &&
          echo "$LAKE_CACHE_CLIENT_SHA256  $client" | sha256sum --check &&
          install -D "$client" "$HOME/.local/bin/lake-cache" || echo "Going on without the cache."
      elif [ -n "$LAKE_CACHE_SIGNING_KEY$LAKE_CACHE_TRUSTED_KEYS" ] ||
        grep -qs '^[^#]*trusted-keys' "${LEAN_PROJECT:-.}/lake-cache.toml"; then
        echo "With signatures, set LAKE_CACHE_CLIENT_SHA256 to the checksum of the release's .cjs file." && exit 1
      else
        curl -fsSL --max-time 60 "$LAKE_CACHE_URL/install.sh" | sh || echo "Going on without the cache."
      fi
  script:
    # Restores, builds, and uploads as it goes: a job that fails or times out keeps what it finished.
    - if command -v lake-cache >/dev/null; then lake-cache build; else lake build; fi
