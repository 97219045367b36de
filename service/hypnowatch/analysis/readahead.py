"""Reads a recording and checks its leads on a second core, one chunk ahead of the monitor.

Neither depends on anything that the monitor decides, and both spend most of their time outside the interpreter lock.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from hypnowatch.core.leadwatch import new_lead_check
from hypnowatch.core.signals import Chunk
from hypnowatch_dsp.leads import LeadChange

CheckedChunk = tuple[Chunk, list[LeadChange]]


def read_ahead(chunks: Iterable[Chunk]) -> Iterator[CheckedChunk]:
    """Each chunk with what the lead check finds in it, as ``Monitor.feed`` takes them."""
    checked = _checked(chunks)
    with ThreadPoolExecutor(1, "read ahead") as pool:
        coming = pool.submit(next, checked, None)
        while current := coming.result():
            coming = pool.submit(next, checked, None)
            yield current


def _checked(chunks: Iterable[Chunk]) -> Iterator[CheckedChunk]:
    layout = None
    for chunk in chunks:
        if layout is None or chunk.layout != layout:
            layout = chunk.layout
            check = new_lead_check(layout)
        has_only_leads = len(layout.leads) == len(layout.channels)
        yield chunk, check.process(chunk.samples if has_only_leads else chunk.samples.take(layout.leads, axis=1))
