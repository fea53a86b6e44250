"""What `explain` finds in floods of many shapes, what its patterns would harm, and how long it takes."""

import io
import sys
import tempfile
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from statistics import median

import numpy as np

import sketchcs
from benchmarks import report
from benchmarks.flood.minute import FLOWS, background, laid_over
from benchmarks.flood.shapes import SHAPES, as_ipv6, matched
from benchmarks.speed.timing import run
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic import Traffic
from sketchcs.adapters.synthetic_floods import VICTIM

KEY = "flow,tcpflags,length,fragment"
_FLOOD = 1_500_000
_LONGEST_FLOW = 500_000  # packets, so that quiet minutes have large transfers
_TURNS = 5


def sketch_of(traffic: Traffic, is_ipv6: bool = False) -> sketchcs.KeyedSketch:
    """As `watch` would save it."""
    content = b"".join(as_ipv6(traffic) if is_ipv6 else synthetic.pcap([traffic]))
    return sketchcs.count(io.BytesIO(content), key=KEY, capacity=2**18)


def _shares(
    found: sketchcs.Explanation, flood: Traffic, wanted: Traffic, is_ipv6: bool = False
) -> list[float]:
    """Of the flood, of the victim's own traffic and of all other traffic: what the patterns match."""

    def any_match(traffic: Traffic) -> np.ndarray:
        each = (matched(traffic, pattern.match, is_ipv6) for pattern in found.patterns)
        return reduce(np.logical_or, each, np.zeros(len(traffic.port), bool))

    harmed, is_victims = any_match(wanted), wanted.address == VICTIM
    return [any_match(flood).mean(), harmed[is_victims].mean(), harmed[~is_victims].mean()]


def _row(name: str, found: sketchcs.Explanation, shares: list[float]) -> list[str]:
    first = f"`{found.patterns[0]}`" if found.patterns else ""
    return [name, first, str(len(found.patterns)), f"{shares[0]:.1%}", f"{shares[1]:.2%}", f"{shares[2]:.3%}"]


def floods(seed: int, scale: int) -> Iterator[list[str]]:
    before, wanted = (background(FLOWS // scale, seed + at, _LONGEST_FLOW // scale) for at in (0, 1))
    baseline, ordinary = sketch_of(before), sketch_of(wanted)
    for name, shape in SHAPES.items():
        flood = Traffic.joined(shape(_FLOOD // scale, seed))
        found = sketchcs.explain(ordinary + sketch_of(flood), baseline=baseline)
        yield _row(name, found, _shares(found, flood, wanted))
    flood = Traffic.joined(laid_over({"syn": _FLOOD // scale // 2, "reflection": _FLOOD // scale // 2}, seed))
    both = sketch_of(wanted, is_ipv6=True) + sketch_of(flood, is_ipv6=True)
    found = sketchcs.explain(both, baseline=sketch_of(before, is_ipv6=True))
    yield _row("SYN flood and reflection, in IPv6", found, _shares(found, flood, wanted, is_ipv6=True))


def _http_flood(scale: int) -> list[str]:
    """The victim here is the page that is flooded."""
    before, wanted = (Traffic.joined(synthetic.traffic(10**6 // scale, 50_000, seed=seed)) for seed in (0, 1))
    (flood,) = laid_over({"http": 300_000 // scale}, 0)
    logs = (io.BytesIO(b"".join(synthetic.log(parts))) for parts in ([wanted, flood], [before]))
    found = sketchcs.explain(next(logs), baseline=next(logs))

    def any_match(traffic: Traffic) -> np.ndarray:
        method, path = np.array([request.split() for request in synthetic.REQUESTS])[traffic.request].T
        agent = np.array([text.split(b'"')[3].decode() for text in synthetic.AGENTS])[traffic.agent]
        cells = {"method": method, "path": path, "agent": agent, "status": traffic.status.astype(str)}

        def test(name: str, text: str) -> np.ndarray:
            return matched(traffic, {"dstip": text}) if name == "client" else cells[name] == text

        return np.any(
            [np.all([test(*each) for each in p.match.items()], axis=0) for p in found.patterns], axis=0
        )

    harmed, is_victims = any_match(wanted), np.array(synthetic.REQUESTS)[wanted.request] == "GET /login"
    shares = [any_match(flood).mean(), harmed[is_victims].mean(), harmed[~is_victims].mean()]
    return _row("HTTP flood in an access log", found, shares)


def quiet_minutes(minutes: int, scale: int) -> str:
    sketches = [
        sketch_of(background(FLOWS // scale, 50 + at, _LONGEST_FLOW // scale)) for at in range(minutes)
    ]
    found = [sketchcs.explain(a, baseline=b) for a in sketches for b in sketches if a is not b]
    patterns, transfers = sum(bool(e.patterns) for e in found), sum(bool(e.transfers) for e in found)
    return (
        f"{minutes} minutes with no flood, each against each other. {patterns} of the {len(found)} "
        f"comparisons gave a pattern, and {transfers} listed large transfers."
    )


def _times(scale: int) -> Iterator[list[str]]:
    flows, floods = 190_000 // scale, {"syn": _FLOOD // scale, "reflection": 700_000 // scale}
    now, before = Traffic.joined([background(flows, 1), *laid_over(floods, 1)]), background(flows, 2)
    with tempfile.TemporaryDirectory() as folder:
        capture, earlier, saved = (Path(folder, name) for name in ("now.pcap", "before.pcap", "before.skcs"))
        for path, traffic in ((capture, now), (earlier, before)):
            path.write_bytes(b"".join(synthetic.pcap([traffic])))
        sketch_of(before).save(saved)
        commands = {
            f"`top -k flow`, on {len(now.port):,} packets": ["top", capture, "-k", "flow"],
            "`explain`": ["explain", capture],
            "`explain`, with a saved baseline": ["explain", capture, "--baseline", saved],
            f"`explain`, with a baseline of {len(before.port):,} packets": [
                "explain",
                capture,
                "--baseline",
                earlier,
            ],
        }
        turns = [
            [run([sys.executable, "-m", "sketchcs", *each]) for each in commands.values()]
            for _ in range(_TURNS)
        ]
    seconds = [median(each.seconds for each in runs) for runs in zip(*turns, strict=True)]
    for name, time, last in zip(commands, seconds, turns[-1], strict=True):
        yield [name, f"{time:.2f}", f"{time / seconds[0]:.2f}", f"{last.megabytes:.0f}"]


def patterns(quick: bool) -> Iterator[str]:
    scale = 30 if quick else 1
    yield (
        f"Each flood has {_FLOOD // scale:,} packets. It lies over [a synthetic minute](../floods.md"
        f"#measurements), whose flows have up to {_LONGEST_FLOW // scale:,}. The victim is the third busiest "
        f"host. The baseline is another minute. Both are sketches by `{KEY}` of the default size. What the "
        "patterns match is worked out from the packets themselves."
    )
    header = ["Flood", "First pattern", "Patterns", "The flood", "The victim's own", "All other traffic"]
    yield report.table(header, [*floods(0, scale), _http_flood(scale)], text_columns=2)
    yield "## Quiet minutes"
    yield quiet_minutes(3 if quick else 6, scale)
    yield "## Time"
    yield f"Whole processes; medians of {_TURNS} runs, taken in turn."
    yield report.table(["Command", "Seconds", "Times `top`", "Peak MB"], _times(scale))
