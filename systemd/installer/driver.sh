# shellcheck shell=bash
# The crankdaq module, through DKMS, and its overlay.

MODULE=crankdaq/$(sed -n 's/^PACKAGE_VERSION="\(.*\)"/\1/p' "$REPOSITORY/kernel_module/dkms.conf")
SOURCES=$ROOT/usr/src/${MODULE/\//-}
MODULES=$ROOT/etc/modules-load.d/hccid.conf

driver_packages() {
    local release
    release=$(uname -r)
    printf '%s\n' dkms device-tree-compiler make
    [[ ! -e $ROOT/lib/modules/$release/build ]] || return 0
    if [[ $release == *+ ]]; then
        echo raspberrypi-kernel-headers
        return
    fi
    echo "linux-headers-$release"
    # The flavour's metapackage, so that DKMS can build for the next kernel too.
    if [[ $release =~ ^[0-9.]+(-[0-9]+|-rpi[0-9]+|\+[a-z0-9+]+)-(.+)$ ]]; then
        echo "linux-headers-${BASH_REMATCH[2]}"
    fi
}

dkms_status() { dkms status "$MODULE" "$@" 2>/dev/null || true; }

remove_module() {
    if [[ $(dkms_status) ]]; then
        act dkms remove "$MODULE" --all
        needs_reboot=true
    fi
    remove "$SOURCES"
}

install_driver() {
    local stamp kernel
    stamp=$(digest asm kernel_module firmware_config/crankdaq-overlay.dts)
    if ! grep -qsxF "$stamp" "$SOURCES/copied"; then
        remove_module
        remove "$BOOT/overlays/crankdaq.dtbo"
        act mkdir -p "$SOURCES"
        act cp -r "$REPOSITORY"/{asm,kernel_module,kernel_module/dkms.conf} "$SOURCES"
        put "$SOURCES/copied" <<<"$stamp"
    fi
    for kernel in $(kernels); do
        [[ $(dkms_status -k "$kernel") != *installed* ]] || continue
        act dkms install "$MODULE" -k "$kernel"
        needs_reboot=true
    done
    if [[ ! -s $BOOT/overlays/crankdaq.dtbo ]]; then
        act mkdir -p "$BOOT/overlays"
        act dtc -q -@ -I dts -O dtb -o "$BOOT/overlays/crankdaq.dtbo" \
            "$REPOSITORY/firmware_config/crankdaq-overlay.dts"
        needs_reboot=true
    fi
    put "$MODULES" <"$REPOSITORY/systemd/modules.conf"
}

# The running kernel and, as the next boot may take it, the newest of its flavour with headers.
kernels() {
    local release folder
    release=$(uname -r)
    {
        echo "$release"
        for folder in "$ROOT"/lib/modules/*-"${release##*-}"; do
            if [[ -e $folder/build ]]; then echo "${folder##*/}"; fi
        done | sort -V | tail -n 1
    } | sort -u
}

remove_driver() {
    remove_module
    remove "$BOOT/overlays/crankdaq.dtbo" "$MODULES"
}
