"""Other questions, asked of a sketch that a flood has overloaded."""

import io
from collections import Counter
from ipaddress import IPv4Address

import numpy as np
import pytest

from sketchcs import count, diff, load, query, top
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic_floods import VICTIM
from support.commands import run
from support.floods import capture, flooded, flow_sketch

KEYS = {
    "dstip": lambda t: t.address.astype(np.int64),
    "srcip/8": lambda t: t.source >> 24 << 24,
    "srcport": lambda t: t.source_port,
    "dstport": lambda t: t.port,
}
ORDERS = {
    "by time": lambda t, rng: np.arange(len(t.port)),
    "shuffled": lambda t, rng: rng.permutation(len(t.port)),
    "by key": lambda t, rng: np.lexsort([t.source_port, t.source, t.address]),
    "flood first": lambda t, rng: np.argsort(t.source >> 8 == 0xC00002, kind="stable"),
    "flood last": lambda t, rng: np.argsort(t.source >> 8 != 0xC00002, kind="stable"),
}


def covered(sketch, traffic, signs=1):
    """For the rows with a thousandth of the packets: whether each interval holds the truth."""
    found = []
    for key, numbers in KEYS.items():
        result = count(sketch, key=key, capacity=20_000).decode()
        keys, which = np.unique(numbers(traffic), return_inverse=True)
        packets, sizes = (np.bincount(which, signs * each) for each in (np.ones(len(which)), traffic.length))
        for at in np.flatnonzero(np.abs(packets) >= len(which) / 1000):
            row = result.row(int(keys[at]))
            found += [row.low <= packets[at] <= row.high, row.bytes_low <= sizes[at] <= row.bytes_high]
        assert not result.exact
    assert len(found) > 20
    return np.mean(found)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("settings", [{}, {"compact": True, "capacity": 16_000}], ids=["wide", "compact"])
def test_coverage_in_every_order_of_arrival(order, settings):
    traffic = flooded()
    sketch = flow_sketch(
        traffic[ORDERS[order](traffic, np.random.default_rng(0))], seed=len(order), **settings
    )
    assert covered(sketch, traffic) >= 0.92
    row = count(sketch, key="dstip", capacity=20_000).decode().row(VICTIM)
    truth = np.count_nonzero(traffic.address == VICTIM)
    assert row.count == pytest.approx(truth, rel=0.15) and row.high - row.low < 0.35 * truth


def test_coverage_with_deletions_and_in_sums_and_differences():
    traffic, other = flooded(), flooded(seed=1, synack=20_000)
    gone = np.random.default_rng(0).random(len(traffic.port)) < 0.4
    assert covered(flow_sketch(traffic[gone], -1, flow_sketch(traffic)), traffic[~gone]) >= 0.92
    assert covered(sum(flow_sketch(traffic[start::20]) for start in range(20)), traffic) >= 0.92
    both = synthetic.Traffic(*map(np.append, vars(traffic).values(), vars(other).values()))
    signs = np.repeat([1, -1], [len(traffic.port), len(other.port)])
    assert covered(flow_sketch(traffic) - flow_sketch(other), both, signs) >= 0.92


def test_the_same_keys_are_sampled_in_each_input_so_their_errors_add_or_cancel():
    sketch = flow_sketch(flooded())
    once, twice = (top(*[sketch] * times, key="dstip", n=1).rows[0] for times in (1, 2))
    assert twice.high - twice.low == pytest.approx(2 * (once.high - once.low), rel=0.02)
    change = diff(sketch, sketch, key="dstip")
    assert not change.exact and change.rows == []


@pytest.mark.parametrize("seed", range(3))
def test_totals_and_the_number_of_keys_have_intervals(seed):
    traffic, sketch = flooded(), flow_sketch(flooded(), seed=seed)
    whole, some = top(sketch, key="dstip").to_dict(), top(sketch, key="dstip", protocols="udp").to_dict()
    assert whole["low"] == whole["count"] == whole["high"] == len(traffic.port)
    assert whole["distinct_low"] <= len(np.unique(traffic.address)) <= whole["distinct_high"]
    assert whole["distinct"] == pytest.approx(len(np.unique(traffic.address)), rel=0.5)
    udp = traffic[traffic.protocol == 17]
    assert 0.85 * len(udp.port) < some["low"] <= len(udp.port) <= some["high"] < 1.2 * len(udp.port)
    assert some["bytes_low"] <= udp.length.sum() <= some["bytes_high"] and some["warnings"] == []


def test_a_regrouped_estimate_can_be_saved_asked_again_and_queried(tmp_path):
    traffic, sketch = flooded(), flow_sketch(flooded())
    pairs = load(count(sketch, key="pairs", capacity=20_000).to_bytes())
    direct, again = (top(each, key="dstip", n=3).columns() for each in (sketch, pairs))
    assert direct == again
    truth = np.count_nonzero(traffic.source >> 29 == 1)
    for each in (sketch, pairs):
        (row,) = query(each, "src:32.0.0.0/3").rows
        assert 0.8 * truth < row.low <= truth <= row.high < 1.2 * truth
    sketch.save(tmp_path / "a.skcs")
    shown = run("top", tmp_path / "a.skcs", "-k", "dstip", "--proto", "udp").stdout
    assert "total    ~" in shown and "estimated from a sample" in shown


def test_a_carried_sample_is_bounded_and_counted():
    small = count(flow_sketch(flooded()), key="proto", capacity=100)
    assert len(small.unattributed.sample.draws) == 100 and small.nbytes > small.empty_like().nbytes
    row, truth = small.decode().row(17), np.count_nonzero(flooded().protocol == 17)
    assert truth / 2 < row.low < 1.1 * truth and truth < row.high < 3 * truth


def test_groups_and_both_ends(tmp_path):
    traffic, sketch = flooded(), flow_sketch(flooded())
    (tmp_path / "nets.csv").write_text("32.0.0.0/3,Forged\n64.0.0.0/3,Forged\n")
    forged = np.count_nonzero(traffic.source >> 24 < 96)
    row = count(sketch, key="srcip", group=tmp_path / "nets.csv").decode().row("Forged")
    assert 0.85 * forged < row.low <= forged <= row.high
    by_ends = count(capture(traffic), key="ip", capacity=6000)
    for source in (sketch, by_ends):
        rows = {row.key: row for row in top(source, key="ip/2").rows}
        sent = np.count_nonzero(traffic.source >> 30 == 1)
        assert rows["64.0.0.0/2"].details["sent"] == pytest.approx(sent, rel=0.2)
        assert rows["64.0.0.0/2"].details["received"] < 0.05 * sent


def test_text_keys_with_several_fields():
    traffic = flooded(http=20_000)
    log = io.BytesIO(b"".join(synthetic.log([traffic])))
    sketch = count(log, key="client,path,status", capacity=8000)
    statuses, found = Counter(traffic.status.tolist()), top(sketch, key="status")
    assert not found.exact and len(found.rows) == len(statuses)
    assert sum(row.low <= statuses[int(row.key)] <= row.high < row.low + 4000 for row in found.rows) >= 5
    assert top(sketch, key="client", where="status=401", n=0).facts.count == pytest.approx(
        statuses[401], rel=0.1
    )
    assert str(IPv4Address(VICTIM)) in top(sketch, key="client").columns()["key"]
