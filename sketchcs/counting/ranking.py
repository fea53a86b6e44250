"""From a window to an answer: decode it, and list the keys that a view asks for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sketchcs.counting.answer import Answer, Facts, Line
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.view import View
from sketchcs.counting.window import Window
from sketchcs.decoder.result import Result, Row, rows_of
from sketchcs.sketches.annotated import sent_part, total_bounds

ENDS = ("sent", "received", "sent_bytes", "received_bytes")
_UNLISTED_SLACK = 0.8  # the size of an unlisted key is only rough


def facts_of(window: Window) -> Facts:
    sketch, reading, sized = window.sketch, window.reading, window.stands_for or window.sketch
    ends = 2 if sent_part(sketch) else 1
    count, *size = ([amount // ends for amount in total] for total in total_bounds(sketch))
    return Facts(
        label=schema_of(sketch).label,
        unit=reading.unit,
        records=reading.records,
        keyed=reading.keyed,
        skipped=dict(sorted(reading.skipped.items(), key=lambda item: (-item[1], item[0]))),
        is_difference=sketch.is_difference,
        count=count[0],
        bytes=size[0][0] if size else None,
        capacity=sized.capacity,
        counters=sized.m,
        memory=sized.nbytes,
        warnings=tuple(reading.warnings),
        span=reading.span,
        bounds=(*count[1:], *(size[0][1:] if size else (None, None))),
        read_as=reading.read_as,
        left_out=None if sketch.is_difference or not any(reading.left_out) else reading.left_out,
    )


def ranked(window: Window, view: View, whole: int | None = None, is_live: bool = False) -> Answer:
    """A difference takes its shares of `whole`. A live window does not wait for a search of IPv4."""
    answer = _ranked(window, view, whole, is_live or window.in_full is not None)
    is_whole = answer.exact and all(row.details.get("sent", 0) is not None for row in answer.rows)
    return answer if is_whole or not window.in_full else _ranked(window.in_full(), view, whole, is_live)


def _ranked(window: Window, view: View, whole: int | None, is_live: bool) -> Answer:
    facts, least = facts_of(window), 0
    if view.peers:
        from sketchcs.counting.peer_ranking import decoded_pairs, ranked_by_peers

        answer = ranked_by_peers(window, decoded_pairs(window), facts, view, view.peers)
        return answer.with_rates() if view.rates else answer
    total = facts.total(view.by)
    if view.threshold and view.threshold.is_rate and not facts.seconds and (window.slot or is_live):
        view = replace(view, rows=0)  # no time has passed yet, so nothing has a rate
    elif view.threshold:
        least = view.threshold.least(*((whole, None) if facts.is_difference else (total, facts.seconds)))
    result = window.decode()
    rows = result.top(view.rows, by=view.by, at_least=least)
    may_search = not is_live and view.rows != 0 and schema_of(window.sketch).is_address
    if may_search and _misses_a_key(result, rows, view, least):
        result = window.decode(search=True)
        rows = result.top(view.rows, by=view.by, at_least=least)
    answer = answer_of(
        window, result, rows, view.by, lambda _, sent: rows_of(sent, [row.key for row in rows])
    )
    return answer.with_rates() if view.rates else answer


def answer_of(
    window: Window, result: Result, rows: list[Row], by: str, look_up: Callable[[Any, Result], list[Row]]
) -> Answer:
    """`look_up` looks up the same keys in another sketch, to tell what each sent from what it received."""
    schema, needed = schema_of(window.sketch), None if result.exact else result.capacity_needed
    keys = ("" if row.key is None else schema.show(row.key) for row in rows)
    lines = [Line(key, *row[1:], known_as=row.key) for key, row in zip(keys, rows, strict=True)]
    verdict = bool(result.exact), result.reason, int(result.distinct), needed
    bounds = result.distinct_low, result.distinct_high
    answer = Answer(facts_of(window), lines, by, *verdict, window=window.slot, distinct_bounds=bounds)
    if (part := sent_part(window.sketch)) is None:
        return answer
    of_sources = part.decode(window.candidates)
    is_known = of_sources.exact or not (answer.exact or answer.facts.is_difference)

    def split(whole: int | None, sent: int | None) -> tuple[int | None, int | None]:
        if whole is None or sent is None or not is_known:
            return None, None
        sent = sent if of_sources.exact and answer.exact else min(sent, whole)
        return sent, whole - sent

    pairs = zip(rows, look_up(part, of_sources), strict=True)
    ends = [(*split(row.count, sent.count), *split(row.bytes, sent.bytes)) for row, sent in pairs]
    return answer.with_details(ENDS, ends)


def _misses_a_key(result: Result, rows: list[Row], view: View, least: int) -> bool:
    """Whether the counters show a key with no name that is heavy enough for the list."""
    unlisted = result.unlisted_bytes if view.by == "bytes" else result.unlisted
    if len(rows) == view.rows:
        least = abs((rows[-1].bytes if view.by == "bytes" else rows[-1].count) or 0)
    return bool(unlisted and unlisted >= _UNLISTED_SLACK * least)
