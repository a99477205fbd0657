"""A Raspberry Pi under QEMU, with no network, that runs shell commands for a test."""

import base64
import os
import re
import select
import shutil
import socket
import subprocess
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tests.emulation import cache
from tests.emulation.debian import Archive
from tests.emulation.kernels import RT_ARM64, RT_ARMMP, TRIPLETS, Kernel
from tests.emulation.tools import require, run

_READY = re.compile(rb"\n@@ready (\d+)\r?\n")
_PATIENCE_S = 180  # ends a hang; no test measures time with it
# The last two say only that the host was busy.
_EXPECTED = re.compile("loading out-of-tree module|hrtimer: interrupt took|RT throttling activated")
_COMMAND_LINE = "console=ttyAMA0 loglevel=4 log_buf_len=1M rootfstype=ramfs panic=0"


@dataclass(frozen=True)
class Machine:
    kernel: Kernel
    emulator: str
    model: str
    board: str

    def device_tree(self, folder):
        """Return a copy of Debian's device tree that QEMU can boot."""
        # The arm64 package's trees come from the same sources, but lack an overlay's labels.
        tree = Path(shutil.copy(RT_ARMMP.device_tree(self.board), folder / "board.dtb"))
        # With this child the UART is no terminal.
        if "bluetooth" in run("fdtget", "-l", tree, "/soc/serial@7e201000"):
            run("fdtput", "-r", tree, "/soc/serial@7e201000/bluetooth")
        return tree


PI_2 = Machine(RT_ARMMP, "qemu-system-arm", "raspi2b", "bcm2836-rpi-2-b")
PI_3 = Machine(RT_ARM64, "qemu-system-aarch64", "raspi3b", "bcm2837-rpi-3-b")


class Root:
    """The files of a guest, in a folder. It starts with BusyBox and `init.sh`."""

    def __init__(self, machine, folder):
        self.machine, self.folder = machine, folder
        architecture = machine.kernel.architecture
        busybox = cache.cached(
            f"busybox-{architecture}",
            1,
            lambda root: Archive(architecture).unpack(["busybox-static"], root),
        )
        self.add(busybox / "bin/busybox", "bin/busybox")
        self.add(Path(__file__).with_name("init.sh"), "init")

    def add(self, source, path):
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, self.folder / path)

    def add_module(self, name):
        """Add one of Debian's modules, and return the command that loads it."""
        files = [Path(file) for file in self.machine.kernel.module_files(name)]
        for file in files:
            self.add(file, f"modules/{file.name}")
        return "\n".join(f"insmod /modules/{file.name}" for file in files)

    def add_program(self, name, sources, *options, architecture=None):
        """Compile a static C program onto the guest's PATH."""
        compiler = TRIPLETS[architecture or self.machine.kernel.architecture] + "-gcc"
        strict = ["-static", "-O1", "-Wall", "-Wextra", "-Werror"]
        run(compiler, *strict, *options, "-o", self.folder / "bin" / name, *sources)


def pack(archive, *folders):
    """Write folders, one over another, as an initramfs. Compression would slow the boot."""
    with archive.open("wb") as file:
        for folder in folders:
            names = "".join(f"{path.relative_to(folder)}\0" for path in sorted(folder.rglob("*")))
            command = [require("cpio"), "-o0", "--quiet", "-H", "newc", "-R", "0:0"]
            subprocess.run(command, cwd=folder, input=names.encode(), stdout=file, check=True)
    return archive


class Guest:
    """A booted machine, for a `with` statement."""

    def __init__(self, machine, device_tree, initramfs):
        command = [require(machine.emulator), "-M", machine.model, "-nic", "none"]
        command += ["-display", "none", "-serial", "stdio"]
        self._monitor, theirs = socket.socketpair()
        self._monitor.settimeout(_PATIENCE_S)
        command += ["-chardev", f"socket,id=monitor,fd={theirs.fileno()}", "-mon", "monitor"]
        command += ["-kernel", machine.kernel.vmlinuz(), "-dtb", device_tree]
        command += ["-initrd", initramfs, "-append", _COMMAND_LINE]
        # If pytest is killed, the emulator goes with it.
        command = [require("setpriv"), "--pdeathsig", "KILL", *command]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with theirs:
            self._qemu = subprocess.Popen(command, pass_fds=[theirs.fileno()], **pipes)
        self._answer(_PATIENCE_S)
        self._await_monitor()
        self.new_warnings()  # of hardware that QEMU lacks

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._qemu.kill()
        with self._qemu, self._monitor:
            pass

    def attempt(self, script, patience_s=_PATIENCE_S):
        """Return the exit status and the output of a script, which ends at its first failure."""
        assert self._qemu.poll() is None, "the guest hung or crashed in an earlier command"
        self._qemu.stdin.write(base64.b64encode(script.encode()) + b"\n")
        self._qemu.stdin.flush()
        return self._answer(patience_s)

    def run(self, script, patience_s=_PATIENCE_S):
        """Return the output of a script that must succeed."""
        status, output = self.attempt(script, patience_s)
        assert status == 0, f"`{script}` gave {status}:\n{output}"
        return output

    def read(self, path):
        """Return the bytes of a file."""
        lines = self.run(f"base64 {path} | sed 's/^/@/'").splitlines()
        return base64.b64decode("".join(line[1:] for line in lines if line.startswith("@")))

    def new_warnings(self):
        """Return what the kernel has logged as a warning or worse, since the last call."""
        lines = re.findall(r"^<[0-4]>\[.*?\] (.*)", self.run("dmesg -r -c"), re.MULTILINE)
        return [line for line in lines if not _EXPECTED.search(line)]

    def count_fiqs(self, script, log):
        """Run a script. Return its output, and how many FIQs QEMU itself saw on each core."""
        self._tell_monitor(f"logfile {log}")
        self._tell_monitor("log int")
        try:
            output = self.run(script)
        finally:
            self._tell_monitor("log none")
        taken = re.findall(r"Taking exception \d+ \[(\w+)\] on CPU (\d)", log.read_text())
        assert taken, "QEMU's log has another format"
        return output, Counter(int(core) for kind, core in taken if kind == "FIQ")

    def _tell_monitor(self, command):
        self._monitor.sendall(f"{command}\n".encode())
        self._await_monitor()

    def _await_monitor(self):
        seen = b""
        while not seen.endswith(b"(qemu) "):
            seen += (more := self._monitor.recv(4096))
            assert more, "the emulator ended"

    def _answer(self, patience_s):
        console, seen = self._qemu.stdout.fileno(), b""
        deadline = time.monotonic() + patience_s
        try:
            while not (ready := _READY.search(seen)):
                if b"end Kernel panic" in seen:
                    raise AssertionError("the guest's kernel panicked")
                if not select.select([console], [], [], max(deadline - time.monotonic(), 0))[0]:
                    raise AssertionError("the guest hung")
                if not (more := os.read(console, 65536)):
                    raise AssertionError("the emulator ended")
                seen += more
        except BaseException as error:
            self.close()
            error.add_note(seen[-20000:].decode(errors="replace"))
            raise
        return int(ready[1]), seen[: ready.start()].decode(errors="replace").replace("\r", "")
