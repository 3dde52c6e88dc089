#!/usr/bin/env bash
# Installs what is missing, then runs the linters and every suite. None may be left out.
# Programs come from Debian, and from conda-forge (into .tools/) where Debian has none.
set -euo pipefail
cd "$(dirname "$0")/.."

has() {
  local PATH="$PATH:/usr/sbin:$PWD/.tools/bin"
  command -v "$1" >/dev/null || compgen -G "/usr/lib/postgresql/*/bin/$1" >/dev/null
}

# Prints the packages, given as program:package, whose program is missing.
missing() {
  for pair in "$@"; do has "${pair%%:*}" || echo "${pair##*:}"; done
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

debian=$(missing chromium:chromium redis-server:redis-server initdb:postgresql nginx:nginx \
  openssl:openssl prlimit:util-linux git:git python3:python3 chromedriver:chromium-driver \
  firefox-esr:firefox-esr WebKitWebDriver:webkit2gtk-driver Xvfb:xvfb glewlwyd:glewlwyd)
if [ -n "$debian" ]; then
  has apt-get || { echo "Install these first:" $debian >&2; exit 1; }
  as_root apt-get update -q
  # Otherwise its package sets up a database of its own. The tests make one in a temporary folder.
  echo 'glewlwyd glewlwyd/config_type select No configuration' | as_root debconf-set-selections
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends \
    ca-certificates $debian
fi

conda=$(missing caddy:caddy traefik:traefik valkey-server:valkey-server geckodriver:geckodriver)
if [ -n "$conda" ]; then
  has micromamba || {
    echo "Install micromamba, to get these from conda-forge, or put them on PATH:" $conda >&2
    exit 1
  }
  if [ -d .tools/conda-meta ]; then verb=install; else verb=create; fi
  micromamba "$verb" -qy -p "$PWD/.tools" -c conda-forge $conda
fi

[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci
npm run lint
REQUIRE_ALL_SUITES=1 npm test
