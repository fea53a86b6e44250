"""The program that a socket takes."""

from contextlib import ExitStack
from typing import NamedTuple

from sketchcs.live.bpf import system
from sketchcs.live.bpf.compiler import compile_filter, intermediate_code
from sketchcs.live.bpf.primitives import Packet, tail_call
from sketchcs.live.bpf.selection import Selection
from sketchcs.live.bpf.tables import Tables
from sketchcs.live.bpf.update import count_packet


class _Next(NamedTuple):
    programs: int


def _hand_on(packet: Packet, target: _Next) -> None:
    tail_call(packet, target.programs)


def compile_ahead() -> None:
    """Cache the work that does not depend on the key, the filter or the maps. It needs no privilege."""
    intermediate_code(count_packet, (Selection, Tables))
    intermediate_code(_hand_on, (_Next,))


def load_program(closing: ExitStack, wanted: Selection, tables: Tables) -> int:
    return load_behind_stub(closing, compile_filter(count_packet, wanted, tables))


def load_behind_stub(closing: ExitStack, code: bytes) -> int:
    """A socket's own filter must fit in `net.core.optmem_max`, often 20 KiB, so it only jumps to `code`."""
    programs = system.program_map(closing, system.load_filter(closing, code))
    return system.load_filter(closing, compile_filter(_hand_on, _Next(programs)))
