#!/bin/bash
# install.sh: installs or upgrades jlim's services on this Raspberry Pi OS (Debian 12 or later).
# install.sh ROOT: the same files, into a tree that becomes an image.
set -euo pipefail
umask 022
here=$(dirname "$(realpath "$0")")
root=${1:-}
card=$root/boot/firmware

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

install_package() {
    local work library=$root/usr/local/lib/jlim
    work=$(mktemp -d)
    # From a copy, since setuptools leaves a build folder whose stale files would go into the next wheel.
    mkdir "$work/edge" "$work/host_tools"
    cp "$here"/../../{pyproject.toml,README.md,LICENSE} "$work/"
    cp -r "$here"/../{jlim,jlim_air} "$work/edge/"
    /usr/bin/python3 -m pip wheel --quiet --no-deps --wheel-dir "$work" "$work"
    rm -rf "$library"
    /usr/bin/python3 -m zipfile --extract "$work"/jlim-*.whl "$library"
    rm -rf "$work"
    /usr/bin/python3 -m compileall -q -s "$library" -p /usr/local/lib/jlim "$library"
    cp "$here/card/site.toml" "$library/"
    mkdir -p "$root/usr/lib/python3/dist-packages"
    echo /usr/local/lib/jlim >"$root/usr/lib/python3/dist-packages/jlim.pth"
    install_command jlimd daemon
    install_command jlim-modem modem.program
}

install_command() {
    printf '#!/usr/bin/python3 -I\nfrom jlim.service.%s import main\n\nraise SystemExit(main())\n' "$2" |
        install -D /dev/stdin "$root/usr/local/bin/$1"
}

install_units() {
    cp -r --no-preserve=mode,ownership "$here/box/." "$root/"
    for unit in jlimd jlim-modem jlim-led; do
        install -D -m 644 "$here/sandbox.conf" "$root/etc/systemd/system/$unit.service.d/sandbox.conf"
    done
    systemd-sysusers --root "$root/" jlim.conf
    systemctl --quiet --root "$root/" enable jlim-prepare.service
}

if [ -z "$root" ]; then
    [ "$(id -u)" = 0 ] || fail "run this with sudo."
    [ -e "$card/config.txt" ] || fail "there is no $card/config.txt. This needs Raspberry Pi OS 12 or later."
    apt-get update
    apt-get install --yes --no-install-recommends python3-{numpy,serial,zmq,pip}
fi
[ -d "$card" ] || fail "$root is not the root of a Pi's system: it has no boot/firmware."
install_package
install_units
if [ -z "$root" ]; then
    echo "Installed. Turn on the UARTs as docs/image.md says, and reboot. The site file is $card/site.toml."
fi
