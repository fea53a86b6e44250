"""python -m benchmarks.decoder [--only SECTION ...] [--quick]"""

from benchmarks import report
from benchmarks.decoder import cost, exact, flows, growth, honesty, names, overload, search, size

SECTIONS = {
    "recovery": ("Counters needed for exact recovery", exact.recovery),
    "capacity": ("The capacity promise", exact.capacity),
    "soundness": ("No false exact", exact.soundness),
    "overload": ("Overload with a known universe", overload.known_universe),
    "names": ("Overload with unknown names", names.unknown_names),
    "search": ("Searching all of IPv4", search.search),
    "honesty": ("Intervals and advice past capacity", honesty.honesty),
    "size": ("Bits per key", size.size),
    "flows": ("Compact sketches on real flows", flows.flows),
    "growth": ("Exact by default", growth.growth),
    "speed": ("Decoding time and memory", cost.speed),
}


def main() -> None:
    report.run_sections("decoder", SECTIONS)


if __name__ == "__main__":
    main()
