#!/bin/sh
# boot.sh FOLDER [PATH...]: as process 1 of new namespaces, starts systemd in FOLDER/root.
# /usr is the host's, under a layer that takes the writes. Each PATH is the host's, read-only.
set -eu
[ $$ = 1 ]
folder=$1 root=$1/root
shift

show() {
    mkdir -p "$2"
    mount --bind -o ro "$1" "$2"
}

mount --bind "$root" "$root"
mount -t overlay -o "lowerdir=/usr,upperdir=$folder/usr,workdir=$folder/work" usr "$root/usr"
show "$folder/units" "$root/usr/lib/systemd/system"
show "$folder/empty" "$root/usr/lib/systemd/system-generators"
for path; do show "$path" "$root$path"; done

# Read-only, or systemd would tune the host's kernel.
mount -t proc proc "$root/proc"
show "$root/proc/sys" "$root/proc/sys"
mount -t sysfs -o ro sys "$root/sys"
mount -t cgroup2 cgroup "$root/sys/fs/cgroup"
mount -t tmpfs -o mode=755 dev "$root/dev"
mknod -m 666 "$root/dev/null" c 1 3
mknod -m 666 "$root/dev/zero" c 1 5
mknod -m 666 "$root/dev/full" c 1 7
mknod -m 666 "$root/dev/random" c 1 8
mknod -m 666 "$root/dev/urandom" c 1 9
mknod -m 666 "$root/dev/tty" c 5 0
mkdir "$root/dev/pts"
mount -t devpts -o newinstance,ptmxmode=666 pts "$root/dev/pts"
ln -s pts/ptmx "$root/dev/ptmx"

cd "$root"
pivot_root . mnt
umount -l /mnt
exec env -i container=hccid-test /usr/bin/setpriv \
    --bounding-set=-sys_module,-sys_rawio,-sys_time,-sys_boot,-syslog,-audit_control,-audit_read \
    /usr/lib/systemd/systemd --unit=multi-user.target
