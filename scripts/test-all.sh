#!/usr/bin/env bash
# Installs what is missing, then runs the linters and every suite.
# Programs come from Debian, and from conda-forge (into .tools/) where Debian's will not do.
# Without micromamba, the suites that need the latter are left out and named, unless
# REQUIRE_ALL_SUITES is set, as it is in CI.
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
  openssl:openssl prlimit:util-linux strace:strace git:git curl:curl python3:python3 chromedriver:chromium-driver \
  firefox-esr:firefox-esr WebKitWebDriver:webkit2gtk-driver Xvfb:xvfb glewlwyd:glewlwyd \
  chromium-headless-shell:chromium-headless-shell ps:procps)
/usr/bin/python3 -c 'import authlib, requests' 2>/dev/null || python3 -c 'import authlib, requests' 2>/dev/null ||
  debian="$debian python3-authlib python3-requests"
if [ -n "$debian" ]; then
  has apt-get || { echo "Install these first:" $debian >&2; exit 1; }
  as_root apt-get update -q
  # Otherwise its package sets up a database of its own. The tests make one in a temporary folder.
  echo 'glewlwyd glewlwyd/config_type select No configuration' | as_root debconf-set-selections
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends \
    ca-certificates $debian
fi

conda=$(missing traefik:traefik=3.7 valkey-server:valkey-server geckodriver:geckodriver)
# The Caddy on PATH may be Debian's, which must not stand in for the current one.
if [ ! -x .tools/bin/caddy ] && { ! has caddy || [ "$(command -v caddy)" -ef /usr/bin/caddy ]; }; then
  conda="$conda caddy"
fi
if [ -z "$conda" ]; then
  export REQUIRE_ALL_SUITES=1
elif has micromamba; then
  # "create" would refuse a folder that already holds Debian's Caddy.
  mkdir -p .tools/conda-meta
  micromamba install -qy -p "$PWD/.tools" -c conda-forge $conda
  export REQUIRE_ALL_SUITES=1
else
  echo "Install micromamba, to get these from conda-forge, or put them on PATH:" $conda >&2
  [ -z "${REQUIRE_ALL_SUITES:-}" ] || exit 1
  echo "The suites that need them will be left out, and named at the end." >&2
fi

# Debian's Caddy is only unpacked, since installing it would start a service on port 80.
if ! has caddy-debian; then
  has apt-get || { echo "Put Caddy 2.6 on PATH as caddy-debian." >&2; exit 1; }
  as_root apt-get update -q
  download=$(mktemp -d)
  (cd "$download" && apt-get download -q caddy && dpkg-deb -x caddy_*.deb .)
  install -D "$download/usr/bin/caddy" .tools/bin/caddy-debian
  rm -r "$download"
fi

if [ node_modules/.package-lock.json -nt package-lock.json ]; then
  npm run build
else
  # This builds too, through the "prepare" script.
  npm ci --prefer-offline --no-audit --no-fund
fi

# The linters write nothing, so they run beside the rest, which often waits on a server.
lint_log=$(mktemp)
trap 'rm -f "$lint_log"' EXIT
npm run lint >"$lint_log" 2>&1 &
lint=$!

status=0
node scripts/install-tools.js && SUITES=all npm run jest || status=1
if wait "$lint"; then
  echo "The linters passed."
else
  cat "$lint_log"
  echo "The linters failed." >&2
  status=1
fi
exit "$status"
