# shellcheck shell=bash
# The programs that tests run beside Deno, from Debian's packages.

TOOLS=${XDG_CACHE_HOME:-$HOME/.cache}/troupe-ci
PATH=$PATH:/usr/sbin:$TOOLS

apt_get() {
  local as_root=()
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 "$@"
}

# Takes one self-contained program out of a package. Installing the package would start a service,
# and for Prometheus would also bring the libraries of its web pages.
unpack() (
  package=$1 program=$2
  mkdir -p "$TOOLS"
  cd "$(mktemp -d "$TOOLS/unpack.XXXXXX")"
  trap 'rm -rf "$PWD"' EXIT
  apt-get -qq -o Acquire::Retries=3 -o APT::Sandbox::User="$(id -un)" download "$package"
  dpkg-deb --fsys-tarfile ./*.deb | tar -x ".$program"
  mv ".$program" "$TOOLS"
)

has() { command -v "$1" >/dev/null; }

provide_tools() {
  local packages=()
  has chromium || packages+=(chromium)
  has git || packages+=(git)
  has openssl || packages+=(openssl)
  has redis-cli || packages+=(redis-tools)
  if ((${#packages[@]} == 0)) && has nats-server && has promtool; then return; fi

  apt_get update
  ((${#packages[@]} == 0)) || apt_get install -y --no-install-recommends "${packages[@]}"
  has nats-server || unpack nats-server /usr/sbin/nats-server
  has promtool || unpack prometheus /usr/bin/promtool
}
