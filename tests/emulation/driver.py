"""The driver and its overlay, built from this checkout and put into a guest."""

from tests.emulation.cache import made_once
from tests.emulation.guest import Root
from tests.emulation.kernels import copy_driver
from tests.emulation.tools import REPOSITORY, run

OVERLAY = REPOSITORY / "firmware_config/crankdaq-overlay.dts"


def built_driver(kernel, run_folder):
    """Return a folder with crankdaq.ko and make.log. It is built once in a run of the tests."""

    def make(folder):
        sources = copy_driver(folder)
        (sources / "make.log").write_text(kernel.build(sources))

    return made_once(run_folder / f"driver-{kernel.name}", make) / "kernel_module"


def apply_overlay(tree, source=OVERLAY):
    """Change a device tree in place, and return the compiled overlay."""
    overlay = tree.with_name(f"{source.stem}.dtbo")
    complaints = run("dtc", "-@", "-O", "dtb", "-o", overlay, source)
    assert complaints == ""
    run("fdtoverlay", "-i", tree, "-o", tree, overlay)
    return overlay


def with_driver(machine, folder, run_folder):
    """Return a device tree that has the overlay, and a root that has /crankdaq.ko."""
    tree, root = machine.device_tree(folder), Root(machine, folder / "root")
    apply_overlay(tree)
    root.add(built_driver(machine.kernel, run_folder) / "crankdaq.ko", "crankdaq.ko")
    return tree, root
