"""The LZO kernel, against a writer that works out each instruction's output byte by byte."""

from contextlib import suppress
from struct import pack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs.adapters.nfcapd.lzo import decompress
from support.nfcapd_builders import lzo_length, lzo_literals

END = b"\x11\0\0"


def copy_instruction(random, written, literals_before, literals):
    """Any instruction that may follow, with its length and distance. None if it reaches too far back."""
    kind = random.randrange(4)
    if kind == 0 and literals_before:
        step, is_far = random.randrange(1024), literals_before > 3
        code, length, distance = [step % 4 << 2 | literals, step // 4], 2 + is_far, step + 1 + 2048 * is_far
    elif kind <= 1:
        length, step = random.randint(3, 8), random.randrange(random.choice([9, 2048]))
        code, distance = [length - 1 << 5 | step % 8 << 2 | literals, step // 8], step + 1
    else:
        length = random.randint(3, random.choice([12, 40, 900]))
        distance = random.randint(1, random.choice([9, 16384])) if kind == 2 else random.randint(16385, 49151)
        bits, more = lzo_length(length - 2, 31 if kind == 2 else 7)
        first, step = (32, distance - 1) if kind == 2 else (16 | 8 * (distance >= 32768), distance % 16384)
        code = [first | bits, *more, *pack("<H", step << 2 | literals)]
    return (bytes(code), length, distance) if distance <= written else None


@st.composite
def streams(draw):
    random = draw(st.randoms(use_true_random=True))
    output = bytearray(random.randbytes(before := draw(st.sampled_from([1, 3, 4, 238, 3000, 50_000]))))
    stream = bytes([17 + before]) + output if before <= 238 else lzo_literals(output)
    for _ in range(draw(st.integers(0, 40))):
        literals = random.randbytes(random.randrange(4))
        if not before and random.random() < 0.5:
            literals = random.randbytes(random.randint(4, 300))
            stream += lzo_literals(literals)
        elif copy := copy_instruction(random, len(output), before, len(literals)):
            stream += copy[0] + literals
            for _ in range(copy[1]):
                output.append(output[-copy[2]])
        else:
            continue
        output += literals
        before = len(literals)
    return stream + END, bytes(output)


@given(streams())
def test_every_instruction_and_the_limit(pair):
    stream, output = pair
    assert decompress(stream, len(output)).tobytes() == output
    for invalid, limit in ((stream, len(output) - 1), (stream[:-1], 10**5), (stream + b"\0", 10**5)):
        with pytest.raises(ValueError, match="invalid"):
            decompress(invalid, limit)


@given(st.binary(max_size=40) | st.lists(st.sampled_from([0, 1, 16, 17, 21, 32, 64, 255])).map(bytes))
def test_no_input_leaves_the_arrays(stream):
    """The tests' bounds checks would raise IndexError."""
    with suppress(ValueError):
        assert len(decompress(stream + END, 100)) <= 100
