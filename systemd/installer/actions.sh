# shellcheck shell=bash
# What the installer knows of the machine, and the few ways in which it changes it.

say() { echo "install: $*"; }
die() { say "$@" >&2 && exit 1; }

board_is() { grep -qsa "$1" "$ROOT/proc/device-tree/compatible"; }
is_pi() { board_is raspberrypi; }
can_capture() { is_pi && ! board_is bcm2712; }
# Unlike nproc, this counts isolated cores.
cores() { getconf _NPROCESSORS_ONLN; }

# act COMMAND...: shows a command and, unless this is a dry run, runs it.
act() {
    echo "+ $*"
    $dry_run || "$@" || die "that failed; mend the cause, and run this again"
}

# put FILE: makes FILE hold standard input's text. A power cut leaves the old file or the new.
put() {
    local text
    text=$(cat)
    [[ -f $1 && $(<"$1") == "$text" ]] && return
    echo "+ write $1"
    $dry_run && return
    mkdir -p "$(dirname "$1")"
    printf '%s\n' "$text" >"$1.new"
    sync "$1.new"
    mv "$1.new" "$1"
}

remove() {
    local path
    for path; do
        if [[ -e $path || -L $path ]]; then act rm -r "$path"; fi
    done
}

install_missing() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=120)
    # One unreachable source fails the update, though the others may have all that is needed.
    (act "${apt[@]}" update) || say "going on with the package lists as they are"
    act "${apt[@]}" install -y --no-install-recommends "${missing[@]}"
}

# digest PATH...: of those files and folders of the repository.
digest() {
    (cd "$REPOSITORY" && find "$@" -type f -not -name '*.pyc' -exec sha256sum {} +) |
        LC_ALL=C sort | sha256sum
}
