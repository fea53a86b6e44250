"""Measure the paper's figures, keep each one's raw numbers as JSON, and draw the results page from those."""

import argparse
import json
import os
import time

from benchmarks import report

FIGURES = range(1, 8)  # the last is not in the paper


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, written to a temporary folder")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", type=int, nargs="+", choices=FIGURES, help="measure these figures only")
    choice.add_argument("--redraw", action="store_true", help="measure nothing; draw from the saved numbers")
    options = parser.parse_args()

    # Figure 6 compares one core with one core. BLAS reads these when numpy is first imported.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    from benchmarks.paper.measure import MEASUREMENTS

    paths = {number: report.output_path(f"paper-{number}.json", options.quick) for number in FIGURES}
    for number in () if options.redraw else options.only or FIGURES:
        began = time.process_time()
        numbers = MEASUREMENTS[number](options.quick)
        numbers |= {"cpu_seconds": round(time.process_time() - began, 1), "hardware": report.hardware()}
        lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in numbers.items()]
        paths[number].write_text("{\n" + ",\n".join(lines) + "\n}\n")
        print(f"figure {number}: {numbers['cpu_seconds']} s of CPU", flush=True)

    from benchmarks.paper.draw import write_results

    saved = {number: json.loads(path.read_text()) for number, path in paths.items() if path.exists()}
    if not saved:
        parser.error("there are no saved numbers to draw: run without --redraw first")
    write_results(saved, options.quick)


if __name__ == "__main__":
    main()
