import os
import platform
import sys
from unittest import mock

import numba
import pytest

from hccid.compiled.processor import name_processor


@pytest.mark.parametrize(
    ("machine", "bits", "chosen", "name"),
    [
        ("armv6l", 32, None, "arm1176jzf-s"),
        ("armv7l", 32, None, "cortex-a7"),
        ("aarch64", 32, None, "cortex-a7"),
        ("armv7l", 32, "cortex-a53", "cortex-a53"),
        ("aarch64", 64, None, None),
        ("i686", 32, None, None),
    ],
)
def test_only_32_bit_arm_gets_a_name_and_the_users_choice_stands(machine, bits, chosen, name):
    with (
        mock.patch.dict(os.environ, {"NUMBA_CPU_NAME": chosen} if chosen else {}, clear=True),
        mock.patch.object(platform, "machine", return_value=machine),
        mock.patch.object(sys, "maxsize", 2 ** (bits - 1) - 1),
        mock.patch.object(numba.config, "reload_config"),
    ):
        name_processor()
        assert os.environ.get("NUMBA_CPU_NAME") == name
