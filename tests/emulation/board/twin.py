"""`sampler.c`, built for the host and called as the hard-IRQ path calls it."""

import ctypes
import functools
from pathlib import Path

from tests.emulation.board.bench import REGISTERS, Bench
from tests.emulation.board.board import GPIO
from tests.emulation.board.peripherals import WORD
from tests.emulation.board.rules import RejectedError
from tests.emulation.board.sources import TWIN, source_tree
from tests.emulation.tools import run

_SHIM = Path(__file__).with_name("shim")
_READ = ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.c_size_t)
_WRITE = ctypes.CFUNCTYPE(None, ctypes.c_size_t, ctypes.c_uint32)
_BARRIER = ctypes.CFUNCTYPE(None)


@functools.cache
def build(mutation=None):
    with source_tree(mutation) as tree:
        flags = ["-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-isystem", _SHIM]
        run("gcc", *flags, TWIN, "-o", "sampler.so", cwd=tree)
        return ctypes.CDLL(str(tree / "sampler.so"))


class TwinBench(Bench):
    pointer = ctypes.c_size_t

    def __init__(self, *arguments, mutation=None, **options):
        self._library = build(mutation)
        self._failure = None
        super().__init__(*arguments, **options)
        board = self.board
        self._hooks = {
            "model_read": self._hook(_READ, lambda at: board.read(at - REGISTERS)),
            "model_write": self._hook(_WRITE, lambda at, value: board.write(at - REGISTERS, value)),
            "model_order_registers": self._hook(_BARRIER, board.barrier),
            "model_order_stores": self._hook(_BARRIER, self.order_stores),
        }

    def _hook(self, kind, function):
        """Carry an objection out through C, which would drop it."""

        def guarded(*arguments):
            try:
                return function(*arguments)
            except RejectedError as error:
                self._failure = self._failure or error
                return 0

        return kind(guarded)

    def place_ring(self):
        return ctypes.addressof(ctypes.c_char.from_buffer(self.ring.memory))

    def place_playback(self, buffer, size):
        return ctypes.addressof(buffer)

    def interrupt(self):
        board, state, library = self.board, self.state, self._library
        for name, hook in self._hooks.items():
            ctypes.c_void_p.in_dll(library, name).value = ctypes.cast(hook, ctypes.c_void_p).value
        events = state.events
        board.barrier()
        if state.play_end:
            library.crankdaq_play_edge(ctypes.byref(state))
        else:
            board.write(GPIO + 0x40, board.read(GPIO + 0x40))  # as Linux's GPIO driver does
            board.barrier()
            library.crankdaq_capture_edge(ctypes.byref(state))
        if self._failure:
            raise self._failure
        self.order_stores()
        if state.events != events:
            self.wakes += [self.published[-1]] * (state.events - events & WORD)
