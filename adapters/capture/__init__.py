"""pcap and pcapng captures."""

from sketchcs.adapters.batch import Options, Reader
from sketchcs.adapters.capture.formats import MAGICS
from sketchcs.adapters.source import ByteSource


def is_capture(source: ByteSource) -> bool:
    head = source.peek(4)
    if any(magic.startswith(head) for magic in MAGICS):  # a pipe may deliver the magic in pieces
        head = source.peek(4, at_least=4)
    return head in MAGICS


def open_capture(source: ByteSource, options: Options) -> Reader:
    from sketchcs.adapters.capture.reader import open_packets

    return open_packets(source, options)
