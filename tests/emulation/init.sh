#!/bin/busybox sh
# A guest's first process. It runs each line from the console as a script in base64.
/bin/busybox mkdir -p /proc /sys /dev /tmp /busybox
/bin/busybox --install -s /busybox
export PATH=/usr/local/bin:/usr/bin:/bin:/busybox HOME=/tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mkdir /dev/shm
mount -t tmpfs tmpfs /dev/shm
ip link set lo up
stty raw -echo
while printf '\n@@ready %d\n' $? && read -r script; do
    sh -ec "$(echo "$script" | base64 -d)" </dev/null 2>&1
done
