#!/bin/sh
# Install or upgrade fuelctl from the unpacked offline bundle. Uses no network, starts nothing,
# and leaves settings, records and earlier releases as they are.
#
#     sudo ./install.sh              the whole installation
#     ./install.sh --root FOLDER     the same files under FOLDER, with no accounts and no systemd
set -eu
umask 022

python=${PYTHON:-python3}
bundle=$(cd "$(dirname "$0")" && pwd)
root=

refuse() {
    echo "install.sh: $*" >&2
    exit 2
}

systemd_runs() {
    [ -z "$root" ] && [ -d /run/systemd/system ]
}

check_host() {
    [ -n "$root" ] || [ "$(id -u)" = 0 ] || refuse "run this as root, or give --root FOLDER"
    [ -f "$bundle/SHA256SUMS" ] || refuse "run the copy in a bundle; deploy/bundle.sh makes one"
    (cd "$bundle" && sha256sum --check --quiet SHA256SUMS) || refuse "the bundle is damaged; copy it again"
    read -r version platform < "$bundle/VERSION"
    here=$("$python" -c 'import sys, sysconfig
print(f"py{sys.version_info.major}.{sys.version_info.minor}-{sysconfig.get_platform()}")') ||
        refuse "$python does not run; install Python, or name it in PYTHON"
    [ "$here" = "$platform" ] || refuse "this bundle is for $platform, but $python is $here"
    if systemd_runs; then
        case $(systemctl show --property=ActiveState --value fuelctl.service) in
            inactive | failed) ;;
            *) refuse "finish any fill, then: systemctl stop fuelctl fuelctl-panel" ;;
        esac
    fi
}

# Until `current` is switched, a failure leaves the installed release untouched.
install_release() {
    release=$root/opt/fuelctl/$version-$(date -u +%Y%m%dT%H%M%S)
    mkdir -p "$root/opt/fuelctl"
    mkdir "$release"
    trap 'rm -rf "$release"' EXIT
    "$python" -m venv --without-pip "$release"
    "$release/bin/python" "$(echo "$bundle"/pip-*.whl)/pip" --isolated --quiet \
        --disable-pip-version-check install --no-cache-dir --no-index --no-deps \
        --no-warn-script-location "$bundle"/wheels/*.whl
    cp -R "$bundle/README.md" "$bundle/docs" "$bundle/examples" "$release"
    "$release/bin/fuelctl" --version
    if [ -f "$root/etc/fuelctl/site.toml" ]; then
        "$release/bin/fuelctl" check --site "$root/etc/fuelctl/site.toml" > /dev/null ||
            refuse "this version does not accept the site file; nothing was changed"
    fi
    trap - EXIT
    cd "$root/opt/fuelctl"
    [ ! -L current ] || ln -sfn "$(readlink current)" previous
    ln -sfn "$(basename "$release")" next
    mv -T next current
}

install_files() {
    mkdir -p "$root/etc/fuelctl/recipes" "$root/etc/systemd/system" "$root/etc/udev/rules.d" \
        "$root/usr/local/bin" "$root/var/lib/fuelctl" "$root/var/lib/fuelctl-panel"
    chmod 750 "$root/var/lib/fuelctl"
    install -m 644 "$bundle"/systemd/*.service "$root/etc/systemd/system"
    rules=$root/etc/udev/rules.d/99-fuelctl.rules
    [ -e "$rules" ] || install -m 644 "$bundle/99-fuelctl.rules" "$rules"
    for command in fuelctl fuelsim; do
        ln -sfn "$root/opt/fuelctl/current/bin/$command" "$root/usr/local/bin/$command"
    done
}

make_accounts() {
    for account in fuelctl fuelctl-panel; do
        id "$account" > /dev/null 2>&1 || useradd --system --user-group --no-create-home \
            --home-dir "/var/lib/$account" --shell /usr/sbin/nologin "$account"
        chown "$account:$account" "/var/lib/$account"
    done
    usermod --append --groups dialout fuelctl
}

if [ $# = 2 ] && [ "$1" = --root ]; then
    mkdir -p "$2"
    root=$(cd "$2" && pwd)
elif [ $# != 0 ]; then
    refuse "usage: install.sh [--root FOLDER]"
fi

check_host
install_release
install_files
[ -n "$root" ] || make_accounts
if systemd_runs; then
    systemctl daemon-reload
fi
echo "Installed in $release. Nothing was started; see $root/opt/fuelctl/current/docs/deployment.md."
