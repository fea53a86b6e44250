"""What sFlow samples say of their sources: dropped samples, and ports that are sampled in both directions."""

from collections import Counter

import numpy as np

from sketchcs.adapters.flows import health
from sketchcs.adapters.flows.exporters import Domain, Exporters
from sketchcs.adapters.flows.repeats import came_in_by_metered_ports
from sketchcs.base.arrays import Array


def note_sources(samples: Array, agents: list[Domain], exporters: Exporters, counts: Counter[str]) -> None:
    """`agents` has the sub-agent of each message."""
    if not len(samples):
        return
    numbers = {agent: number for number, agent in enumerate(dict.fromkeys(agents))}
    keys = [agent.key for agent in numbers]
    agent_of = np.array([numbers[agent] for agent in agents])[samples["message"]] << 32
    source, inif, drops = samples["source"], samples["inif"], samples["drops"]

    # The totals of drops run from before we listened, so only their growth counts.
    sources = agent_of | source
    order = np.argsort(sources, kind="stable")
    ends = np.flatnonzero(np.diff(sources[order], append=-1))
    starts = np.append(0, ends[:-1] + 1)
    firsts, lasts = order[starts], order[ends]
    for place, first, last in np.stack([sources[firsts], drops[firsts], drops[lasts]], axis=1).tolist():
        subject = keys[place >> 32], place & 0xFFFFFFFF
        before = exporters.last_seen(*subject)
        counts[health.AGENT_DROPS] += max(0, last - (first if before is None else before))
        exporters.see(*subject, last)

    # A sample's source is the port that took it. All the sub-agents of an agent number their ports alike.
    is_egress = (source != inif) & (source == samples["outif"]) & (inif > 0)
    ingress = sources[firsts][np.logical_or.reduceat(((source == inif) & (inif > 0))[order], starts)]
    egress = (agent_of | inif)[is_egress]
    switches = [(key.exporter, key.number[0]) for key in keys]  # type: ignore[index]
    counts[health.BOTH_DIRECTIONS] += came_in_by_metered_ports(ingress, egress, switches, exporters)
