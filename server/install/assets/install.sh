#!/bin/sh
# Installs or updates the lake-cache client. It needs no root, and writes one file.
#
#   LAKE_CACHE_BIN_DIR         where that file goes (default: ~/.local/bin)
#   LAKE_CACHE_CLIENT_SHA256   take only the client with this checksum, whichever the server names below
#
# Nothing runs before the last line, so a download that was cut short does nothing.
set -eu

url='@URL@'
# PLATFORM=SHA256 for each client that the server has. The one for "node" needs Node.js, and runs on any platform.
clients='@CLIENTS@'

say() {
  printf '%s\n' "$@"
}

fail() {
  printf 'error: ' >&2
  say "$@" >&2
  exit 1
}

has() {
  command -v "$1" >/dev/null 2>&1
}

# As Node.js spells it.
this_platform() {
  case $(uname -s) in
    MINGW* | MSYS* | CYGWIN*) system=win32 ;;
    *) system=$(uname -s | tr '[:upper:]' '[:lower:]') ;;
  esac
  case $(uname -m) in
    x86_64 | amd64) say "$system-x64" ;;
    aarch64) say "$system-arm64" ;;
    *) say "$system-$(uname -m)" ;;
  esac
}

offered_for() {
  for client in $clients; do
    if [ "${client%=*}" = "$1" ]; then
      say "${client#*=}"
      return
    fi
  done
}

has_node() {
  has node && node -e 'process.exit(parseInt(process.versions.node) >= 20 ? 0 : 1)' 2>/dev/null
}

download() {
  if has curl; then
    curl --fail --silent --show-error --location --globoff --retry 2 --connect-timeout 20 \
      --speed-limit 1 --speed-time 60 --output "$2" "$1"
  elif has wget; then
    wget -q -T 60 -O "$2" "$1"
  else
    fail "Neither curl nor wget is installed."
  fi
}

sha256() {
  if has sha256sum; then
    sha256sum
  elif has shasum; then
    shasum -a 256
  else
    openssl dgst -sha256 -r
  fi
}

# Leaves the client with this checksum in $new. Returns whether it runs here.
fetch() {
  download "$url/clients/$1" "$work/download" ||
    fail "Could not download $url/clients/$1." \
      "After a 404, the server lacks that client. If the address is wrong, the server needs --public-url."
  found=$(sha256 <"$work/download") || fail "None of sha256sum, shasum and openssl is installed."
  [ "${found%% *}" = "$1" ] ||
    fail "The download's SHA-256 is ${found%% *}, and not $1." "Nothing was installed. Try again, then tell the server's admin."
  if [ "$(head -c 2 "$work/download" | tr -cd '#!')" = '#!' ]; then
    new=$work/lake-cache
    mv "$work/download" "$new"
  else
    new=$work/lake-cache$exe
    gzip -dc <"$work/download" >"$new" || fail "Could not unpack the client into $bin_dir."
  fi
  chmod 755 "$new"
  version=$("$new" --version 2>"$work/complaint" </dev/null)
}

fetch_pinned() {
  pinned=$(printf %s "$LAKE_CACHE_CLIENT_SHA256" | tr -d '[:space:]' | tr A-F a-f)
  say "$pinned" | grep -Eq '^[0-9a-f]{64}$' ||
    fail "LAKE_CACHE_CLIENT_SHA256 is not a SHA-256." "Give the 64 digits from the release's SHA256SUMS."
  fetch "$pinned" ||
    fail "The client with that checksum does not run here: $(head -n 1 "$work/complaint")" \
      "Give the checksum of the one for $platform, or of the .cjs file if you have Node.js 20 or later."
}

fetch_offered() {
  executable=$(offered_for "$platform")
  script=$(offered_for node)
  lack="The server has no client for $platform"
  if [ -n "$executable" ]; then
    if fetch "$executable"; then return; fi
    lack="The server's client for $platform does not run here ($(head -n 1 "$work/complaint"))"
  fi
  earlier=$(offered_for "earlier-$platform")
  if [ -n "$earlier" ] && ! has_node && fetch "$earlier"; then
    say "This client is older than the server. Ask its admin to add a current one for $platform with --clients-dir."
    return
  fi
  [ -n "$script" ] || fail "$lack." "Ask its admin to add one with --clients-dir."
  has_node ||
    fail "$lack, and its other client needs Node.js 20 or later." \
      "Install Node.js (https://nodejs.org) and run this again, or ask the server's admin to add one with --clients-dir."
  fetch "$script" || fail "The client does not run in $bin_dir: $(head -n 1 "$work/complaint")"
  say "$lack," "so this is the one that runs on your Node.js."
}

quoted() {
  say "'$(printf %s "$1" | sed "s/'/'\\\\''/g")'"
}

advise_on_path() {
  found=$(command -v lake-cache || true)
  case :$PATH: in
    *:"$bin_dir":* | *:"$bin_dir"/:*)
      # shellcheck disable=SC3013 # Every sh has -ef.
      [ "$found" -ef "$installed" ] || say "" "$found comes before it on your PATH. Remove that one."
      return
      ;;
  esac
  line="export PATH=$(quoted "$bin_dir"):\"\$PATH\""
  case ${SHELL:-} in
    */fish) say "" "That folder is not on your PATH. To add it, run:" "  fish_add_path $(quoted "$bin_dir")" && return ;;
    */zsh) profile=.zshrc ;;
    */bash) if [ "${platform%-*}" = darwin ]; then profile=.bash_profile; else profile=.bashrc; fi ;;
    *) profile=.profile ;;
  esac
  say "" "That folder is not on your PATH." "Run this line now, and add it to ~/$profile for later:" "  $line"
}

main() {
  platform=$(this_platform)
  case $platform in win32-*) exe=.exe ;; *) exe= ;; esac
  [ -n "${LAKE_CACHE_BIN_DIR:-}${HOME:-}" ] || fail "HOME is not set." "Set LAKE_CACHE_BIN_DIR to a folder for the client."
  bin_dir=${LAKE_CACHE_BIN_DIR:-$HOME/.local/bin}
  # A shell leaves the ~ of a quoted value alone.
  case $bin_dir in /*) ;; \~/*) bin_dir=$HOME/${bin_dir#*/} ;; *) bin_dir=$PWD/$bin_dir ;; esac

  # Beside the old copy, so that a rename replaces it: whoever runs it meanwhile gets the old one or the new one.
  { mkdir -p "$bin_dir" && work=$(mktemp -d "$bin_dir/.lake-cache.XXXXXX"); } 2>/dev/null ||
    fail "Cannot write in $bin_dir." "Set LAKE_CACHE_BIN_DIR to a folder that you can write."
  trap 'rm -rf "$work"' EXIT
  trap 'exit 1' HUP INT TERM
  bin_dir=$(cd "$bin_dir" && pwd)

  if [ -n "${LAKE_CACHE_CLIENT_SHA256:-}" ]; then fetch_pinned; else fetch_offered; fi
  installed=$bin_dir/${new##*/}
  [ ! -d "$installed" ] || fail "$installed is a folder." "Move it, or set LAKE_CACHE_BIN_DIR."
  mv -f "$new" "$installed"
  say "Installed lake-cache $version as $installed."
  advise_on_path
}

main
