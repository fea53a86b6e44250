"""Opening one input as the kind of source that it is."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Sessions
from sketchcs.adapters.source import open_source
from sketchcs.base.errors import SketchError
from sketchcs.counting.question import Question
from sketchcs.counting.reading import Reading
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.sources import RecordSource, Source, with_advice
from sketchcs.sketches.sketch import Sketch
from sketchcs.storage.envelope import MAGIC


def open_input(
    path: Any, questions: Sequence[Question], among_others: bool = False, sessions: Sessions | None = None
) -> Source:
    """An empty input gives a source with a complaint. With `skip_damaged`, so does an unreadable one."""
    if isinstance(path, Sketch):
        return SavedSource(path, questions)
    nothing = Source(path, questions)
    try:
        with ExitStack() as on_failure:
            opened = on_failure.enter_context(open_source(path, questions[0].options.follow))
            nothing.name = opened.name
            head = opened.peek(len(MAGIC))
            if MAGIC.startswith(head):  # a pipe may have sent only part of it so far
                head = opened.peek(len(MAGIC), at_least=len(MAGIC))
            if head == MAGIC:
                source: Source = SavedSource(path, questions, opened)
            elif questions[0].only_saved:
                fix = "To make one: sketchcs top FILE -w OUT.skcs"
                raise SketchError(f"{opened.name} is not a saved sketch. {fix}")
            elif head or (opened.table is not None and getattr(opened.table, "shape", (1,))[0]):
                source = RecordSource(path, questions, opened, among_others, sessions)
            else:
                nothing.complaint = f"{opened.name} is empty"
                return nothing
            on_failure.pop_all()
            return source
    except SketchError as error:
        if not questions[0].options.skip_damaged:
            raise with_advice(error, among_others and not questions[0].only_saved) from error.__cause__
        nothing.complaint = nothing.named(str(error))
        nothing.readings = [Reading(caveats={caveats.DAMAGED: 1})] * len(questions)
        return nothing
