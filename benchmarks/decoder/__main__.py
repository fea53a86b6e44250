"""python -m benchmarks.decoder [--only SECTION ...] [--quick]"""

import argparse
import time

from benchmarks import report
from benchmarks.decoder import cost, exact, flows, growth, honesty, names, overload, search, size
from benchmarks.decoder.counts import DATA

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
    parser = argparse.ArgumentParser(description="Measure the decoder, and write the results into docs/.")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--quick", action="store_true", help="small sizes; leaves docs/ alone")
    options = parser.parse_args()
    if not DATA.is_dir():
        parser.exit(1, f"the public count files are not in {DATA}: set SKETCHCS_COUNTS to their folder\n")
    for section in options.only:
        title, measure = SECTIONS[section]
        started = time.perf_counter()
        command = f"python -m benchmarks.decoder --only {section}"
        report.write_page(f"decoder-{section}.md", title, command, measure(options.quick), options.quick)
        print(f"{section}: {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
