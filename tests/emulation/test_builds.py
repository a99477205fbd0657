"""The driver builds cleanly for each kernel, also through DKMS, and is in the kernel's style."""

import os
import re
import shutil

import pytest

from tests.emulation import cache, kernels
from tests.emulation.debian import Archive, host_architecture
from tests.emulation.driver import built_driver
from tests.emulation.tools import REPOSITORY, run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("kernel", "has_fiq"),
    [
        (kernels.RT_ARMMP, True),
        (kernels.RPI, False),
        (kernels.RT_ARM64, False),
        (kernels.RT_ARMMP_6_12, True),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_build_has_no_warning(kernel, has_fiq, run_folder):
    folder = built_driver(kernel, run_folder)
    steps = re.compile(r"  (CC|AS|LD) \[M\] |  MODPOST ")
    assert [x for x in (folder / "make.log").read_text().splitlines() if not steps.match(x)] == []
    module = folder / "crankdaq.ko"
    assert run("modinfo", "-F", "vermagic", module).split()[0] == kernel.release()
    assert "Chccid,crankdaq" in run("modinfo", "-F", "alias", module)
    assert (b"set_fiq_handler" in module.read_bytes()) == has_fiq


def test_dkms_builds_the_source_tree(tmp_path):
    kernel = kernels.RT_ARMMP
    dkms = cache.cached("dkms", 1, lambda root: Archive("armhf").unpack(["dkms"], root))
    config = (REPOSITORY / "kernel_module/dkms.conf").read_text()
    name, version = (re.search(f'PACKAGE_{key}="(.*)"', config)[1] for key in ("NAME", "VERSION"))
    source, state = tmp_path / f"src/{name}-{version}", tmp_path / "state"
    shutil.copy(kernels.copy_driver(source) / "dkms.conf", source)
    state.mkdir()
    places = ["--sourcetree", source.parent, "--dkmstree", state, "--installtree", tmp_path]
    # Under a real release's name, dkms might find the host's signing tool and make itself a key.
    target = ["-k", "guest/armv7l", "--kernelsourcedir", kernel.headers()]
    variables = " ".join(f"{key}={value}" for key, value in kernel.make_variables().items())
    environment = os.environ | {"MAKEFLAGS": variables}
    run(dkms / "usr/sbin/dkms", "build", f"{name}/{version}", *places, *target, env=environment)
    assert list(state.glob(f"{name}/{version}/guest/armv7l/module/crankdaq.ko*"))


def unpack_checkpatch(folder):
    """Debian has it only in the kernel's source package."""
    archive, package = Archive(host_architecture()), folder / "package"
    archive.unpack(archive.dependencies("linux-source")[:1], package)
    (tarball,) = package.glob("usr/src/linux-source-*.tar.xz")
    names = ["checkpatch.pl", "spelling.txt", "const_structs.checkpatch"]
    wanted = [f"{tarball.name.removesuffix('.tar.xz')}/scripts/{name}" for name in names]
    run("tar", "-xf", tarball, "-C", folder, "--strip-components=2", *wanted)
    shutil.rmtree(package)


def test_checkpatch_finds_nothing():
    script = cache.cached("checkpatch", 1, unpack_checkpatch) / "checkpatch.pl"
    files = [*REPOSITORY.glob("kernel_module/*.[chS]"), *REPOSITORY.glob("asm/*.[hS]")]
    # A driver outside the kernel's tree has to ask for the kernel's version.
    options = ["--no-tree", "--terse", "--show-types", "--ignore=LINUX_VERSION_CODE"]
    assert run("perl", script, *options, "--file", *files) == ""
