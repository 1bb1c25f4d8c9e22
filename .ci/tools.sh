# shellcheck shell=bash
# The programs that tests run beside Deno, from Debian's packages.

TOOLS=${XDG_CACHE_HOME:-$HOME/.cache}/troupe-ci
PATH=$PATH:/usr/sbin:$TOOLS

as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

apt_get() { as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 "$@"; }

# Takes one self-contained program out of a package. Installing the package would start a service,
# and for Prometheus would also bring the libraries of its web pages.
unpack() (
  package=$1 program=$2 name=${3:-${2##*/}} suite=${4:-}
  mkdir -p "$TOOLS"
  cd "$(mktemp -d "$TOOLS/unpack.XXXXXX")"
  trap 'rm -rf "$PWD"' EXIT
  options=(-qq -o Acquire::Retries=3 -o APT::Sandbox::User="$(id -un)")
  if [[ -n $suite ]]; then
    # Another suite of the machine's own mirror, with lists of its own: the system's stay as they are.
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sort -u | head -n 1)
    keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    echo "deb [signed-by=$keyring] ${mirror:?apt has no Debian mirror} $suite main" >sources.list
    mkdir -p lists/partial cache/archives/partial
    options+=(-o Dir::Etc::SourceList="$PWD/sources.list" -o Dir::Etc::SourceParts=-)
    options+=(-o Dir::State::Lists="$PWD/lists" -o Dir::Cache="$PWD/cache")
    apt-get "${options[@]}" update
  fi
  apt-get "${options[@]}" download "$package"
  dpkg-deb --fsys-tarfile ./*.deb | tar -x ".$program"
  mv ".$program" "$TOOLS/$name"
)

has() { command -v "$1" >/dev/null; }

# Debian's package would make a database and start it as a service, unless it is told otherwise first.
install_postgresql() {
  apt_get install -y --no-install-recommends postgresql-common
  as_root mkdir -p /etc/postgresql-common/createcluster.d
  echo "create_main_cluster = false" |
    as_root tee /etc/postgresql-common/createcluster.d/troupe-ci.conf >/dev/null
  apt_get install -y --no-install-recommends postgresql
}

has_postgresql() { compgen -G '/usr/lib/postgresql/*/bin/postgres' >/dev/null; }

provide_tools() {
  local packages=()
  has chromium || packages+=(chromium)
  has git || packages+=(git)
  has openssl || packages+=(openssl)
  has pgbouncer || packages+=(libc-ares2 libevent-2.1-7)
  has pkill || packages+=(procps)
  has redis-cli || packages+=(redis-tools)
  if ((${#packages[@]} == 0)) && has nats-server && has nats-server-2.10 && has promtool &&
    has_postgresql; then return; fi

  apt_get update
  ((${#packages[@]} == 0)) || apt_get install -y --no-install-recommends "${packages[@]}"
  has_postgresql || install_postgresql
  has nats-server || unpack nats-server /usr/sbin/nats-server
  has nats-server-2.10 || unpack nats-server /usr/sbin/nats-server nats-server-2.10 trixie
  has pgbouncer || unpack pgbouncer /usr/sbin/pgbouncer
  has promtool || unpack prometheus /usr/bin/promtool
}
