import struct
from ipaddress import IPv4Address

import numpy as np
import pytest

from sketchcs.adapters.synthetic import START, Zipf, addresses_of
from sketchcs.adapters.synthetic_floods import FLOODS
from sketchcs.cli.commands import sample
from support.commands import Sample, answer, counts, refusal, run


def test_ranks_follow_zipfs_law():
    observed = np.bincount(Zipf(50, skew=1.1).draw(200_000), minlength=50)
    expected = np.arange(1, 51) ** -1.1
    assert observed / 200_000 == pytest.approx(expected / expected.sum(), rel=0.15)


def test_each_rank_has_its_own_private_address():
    addresses = addresses_of(np.arange(1 << 20))
    assert len(np.unique(addresses)) == 1 << 20 and set(np.unique(addresses >> 24)) == {10}


def test_the_capture_holds_the_events_with_valid_checksums(tmp_path):
    sample = Sample(tmp_path / "a.pcap", records=200)
    packets = list(struct.iter_unpack("<IIII14x20s20x", sample.path.read_bytes()[24:]))
    assert [
        (round(seconds - START + micro / 1e6, 6), str(IPv4Address(header[16:])), length)
        for seconds, micro, _, length, header in packets
    ] == sample.events
    assert all(sum(struct.unpack(">10H", packet[-1])) % 0xFFFF == 0 for packet in packets)


@pytest.mark.parametrize("kind", ["pcap", "csv", "log"])
def test_the_seed_fixes_the_file_and_a_sample_may_be_replaced(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    first, other, again = (Sample(path, 100, seed=seed).path.read_bytes() for seed in (1, 2, 1))
    piped = run("sample", "--format", kind, "--records", 100, "--keys", 300, "--seed", 1).stdout_bytes
    assert first == again == piped != other


def test_impossible_samples_are_refused(tmp_path):
    assert "--format" in refusal("sample", tmp_path / "a.bin", status=2)
    assert "at most" in refusal("sample", tmp_path / "a.csv", "--keys", "17M")
    assert list(tmp_path.iterdir()) == []


def test_floods_are_laid_over_the_same_traffic_in_order_of_time(tmp_path):
    floods = [part for kind in FLOODS.keys() - {"http"} for part in ("--flood", f"{kind}:900")]
    run("sample", plain := tmp_path / "a.pcap", "--records", 2000)
    run("sample", flooded := tmp_path / "b.pcap", "--records", 2000, *floods)
    ordinary, packets = (
        list(struct.iter_unpack("<II62s", path.read_bytes()[24:])) for path in (plain, flooded)
    )
    added = set(packets) - set(ordinary)
    assert len(packets) == 2000 + len(added) == 6500
    assert [packet[:2] for packet in packets] == sorted(packet[:2] for packet in packets)
    assert {(packet[0] - START) // 60 for packet in added} == {2, 3}
    assert all(sum(struct.unpack(">10H", packet[2][22:42])) % 0xFFFF == 0 for packet in added)
    assert counts(answer("top", flooded, "-k", "fragment")) == {"none": 5600, "later": 600, "first": 300}
    assert tuple(FLOODS) == sample.FLOODS
    assert "for a .log" in refusal("sample", plain, "--flood", "http", status=2)
    assert "there is no flood" in refusal("sample", plain, "--flood", "smurf", status=2)
