"""The overlay on Debian's device trees, and the parameters that the Pi's firmware would set."""

import shutil

import pytest

from tests.emulation.driver import apply_overlay
from tests.emulation.kernels import RT_ARMMP
from tests.emulation.tools import run

pytestmark = pytest.mark.slow

NODE = "/soc/crankdaq"
PINS = {"encoder": 17, "index": 27, "cam": 22, "busy": 23, "convst": 24}
BOARDS = ["bcm2836-rpi-2-b", "bcm2837-rpi-3-b", "bcm2837-rpi-3-b-plus", "bcm2711-rpi-4-b"]


def get(tree, node, name, kind="u"):
    return run("fdtget", "-t", kind, tree, node, name).split()


def overlaid(board, folder):
    tree = folder / "board.dtb"
    shutil.copy(RT_ARMMP.device_tree(board), tree)
    return tree, apply_overlay(tree)


@pytest.mark.parametrize("board", BOARDS)
def test_it_points_the_driver_at_the_header_pins_and_spi0(board, tmp_path):
    tree, _ = overlaid(board, tmp_path)
    (gpio,) = get(tree, "/soc/gpio@7e200000", "phandle")
    spi = "/soc/spi@7e204000"
    for name, pin in PINS.items():
        assert get(tree, NODE, f"{name}-gpios") == [gpio, str(pin), "0"]
    assert get(tree, NODE, "hccid,spi") == get(tree, spi, "phandle")
    assert get(tree, spi, "status", "s") == ["okay"]
    assert get(tree, spi, "cs-gpios")[:3] == [gpio, "8", "1"]
    assert get(tree, f"{spi}/spidev@0", "reg") == ["0"]


def test_each_parameter_points_at_its_own_cell(tmp_path):
    tree, overlay = overlaid(BOARDS[0], tmp_path)
    wanted = {f"{name}_pin": (f"{name}-gpios", pin) for name, pin in PINS.items()}
    wanted["spi_hz"] = ("hccid,spi-hz", 15_625_000)
    (label,) = get(overlay, "/__symbols__", "crankdaq", "s")
    found = {}
    for parameter in run("fdtget", "-p", overlay, "/__overrides__").split():
        # A phandle, then "property:offset" of a 32-bit cell.
        value = bytes(map(int, get(overlay, "/__overrides__", parameter, "bu")))
        assert [str(int.from_bytes(value[:4]))] == get(overlay, label, "phandle")
        name, offset = value[4:-1].decode().split(":")
        cells = bytes(map(int, get(tree, NODE, name, "bu")))
        found[parameter] = (name, int.from_bytes(cells[int(offset) :][:4]))
    assert found == wanted
