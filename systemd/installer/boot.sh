# shellcheck shell=bash
# The lines of config.txt and the words of cmdline.txt: adding them, and taking them out again.

BACKUPS=$ROOT/var/backups/hccid
ADDED_WORDS=$BACKUPS/added-to-cmdline
BEGIN="# hccid: begin"
END="# hccid: end"
cmdline=

# Sets BOOT, and the two files to edit.
find_boot_files() {
    # Where both exist, /boot/config.txt is only a note that the file has moved.
    BOOT=$ROOT/boot/firmware
    [[ -f $BOOT/config.txt ]] || BOOT=$ROOT/boot
    [[ -f $BOOT/config.txt && -f $BOOT/cmdline.txt ]] ||
        die "config.txt and cmdline.txt are in neither /boot/firmware nor /boot; mount them"
    CONFIG_TXT=$BOOT/config.txt CMDLINE_TXT=$BOOT/cmdline.txt
    if boot_files_are_generated; then
        CONFIG_TXT=$ROOT/etc/default/raspi-firmware-custom
        CMDLINE_TXT=$ROOT/etc/default/raspi-extra-cmdline
    fi
    cmdline=$(words_of "$CMDLINE_TXT")
}

# Debian writes both anew with each kernel. Raspberry Pi OS's hook of the same name does not.
boot_files_are_generated() {
    grep -qs raspi-extra-cmdline "$ROOT/etc/kernel/postinst.d/z50-raspi-firmware"
}

words_of() {
    local words=()
    [[ ! -f $1 ]] || read -r -d '' -a words < <(grep -v '^#' "$1" | tr -d '\r') || true
    echo "${words[*]}"
}

isolates_core_3() { [[ " $cmdline " == *" isolcpus=3 "* ]]; }

# replace FILE TEXT: after a backup. An empty file is removed.
replace() {
    if [[ -f $1 ]]; then
        act mkdir -p "$BACKUPS"
        act cp --backup=numbered "$1" "$BACKUPS/"
    fi
    if [[ $2 ]]; then put "$1" <<<"$2"; else remove "$1"; fi
    needs_reboot=true
}

add_config_lines() {
    # The user may have given the overlay other pins.
    if grep -qsE "^($BEGIN|dtoverlay=crankdaq)" "$CONFIG_TXT"; then
        say "keeping the overlay's lines in $CONFIG_TXT"
        return
    fi
    local old=
    [[ ! -s $CONFIG_TXT ]] || old=$(<"$CONFIG_TXT")$'\n'
    replace "$CONFIG_TXT" "$old$BEGIN
$(<"$REPOSITORY/firmware_config/config.txt")
$END"
}

add_cmdline_words() {
    local word added=()
    for word in $(words_of "$REPOSITORY/firmware_config/cmdline.txt"); do
        if [[ $word =~ ^(isolcpus|rcu_nocbs)= ]] && (($(cores) < 4)); then
            continue
        elif [[ " $cmdline " != *" ${word%%=*}="* ]]; then
            added+=("$word")
        elif [[ " $cmdline " != *" $word "* ]]; then
            say "keeping your ${word%%=*} in $CMDLINE_TXT, in place of $word"
        fi
    done
    ((${#added[@]})) || return 0
    put "$ADDED_WORDS" <<<"$(words_of "$ADDED_WORDS") ${added[*]}"
    cmdline="${cmdline:+$cmdline }${added[*]}"
    replace "$CMDLINE_TXT" "$cmdline"
}

edit_boot_files() {
    add_config_lines
    add_cmdline_words
    if boot_files_are_generated &&
        { $needs_reboot || ! grep -q '^dtoverlay=crankdaq' "$BOOT/config.txt"; }; then
        regenerate
    fi
}

restore_boot_files() {
    if grep -qs "^$BEGIN" "$CONFIG_TXT"; then
        grep -q "^$END" "$CONFIG_TXT" ||
            die "$CONFIG_TXT has lost the line '$END'; put it back after hccid's lines"
        replace "$CONFIG_TXT" "$(sed "/^$BEGIN/,/^$END/d" "$CONFIG_TXT")"
    fi
    if [[ -f $ADDED_WORDS ]]; then
        local word rest=" $cmdline "
        for word in $(words_of "$ADDED_WORDS"); do rest=${rest/ $word / }; done
        read -r rest <<<"$rest"
        replace "$CMDLINE_TXT" "$rest"
        remove "$ADDED_WORDS"
    fi
    if boot_files_are_generated && $needs_reboot; then regenerate; fi
}

regenerate() {
    act mkdir -p "$BACKUPS"
    act cp --backup=numbered "$BOOT/config.txt" "$BOOT/cmdline.txt" "$BACKUPS/"
    act update-initramfs -u
}
