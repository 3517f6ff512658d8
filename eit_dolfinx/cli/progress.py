"""The progress of an iteration: a bar on a terminal, and plain lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from eit_dolfinx.inverse.history import Record


def _describe(record: Record) -> str:
    if "frame" in record:
        return (
            f"frame {record['frame']}: misfit {record['misfit']:.4g}; {record['frames_left']} to go"
        )
    if "objects" in record:
        return f"fitting shapes: {record['objects']} so far"
    return f"misfit {record['misfit']:.4g}" + (
        f", alpha {record['alpha']:.3g}" if "alpha" in record else ""
    )


def _line(record: Record) -> None:
    step = f"step {record['iteration']:2}: " if "iteration" in record else ""
    print(f"  {step}{_describe(record)}", flush=True)


@contextmanager
def progress(rank: int) -> Iterator[Callable[[Record], None]]:
    """A function for the `progress` of `reconstruct`."""
    if rank > 0 or not sys.stderr.isatty():
        yield _line
        return
    from tqdm import tqdm

    # The number of steps is not known in advance, so the bar keeps a few ahead.
    with tqdm(total=10, bar_format="{bar:24} step {n} [{elapsed}] {desc}", leave=False) as bar:

        def advance(record: Record) -> None:
            bar.n = record.get("iteration", bar.n + ("frame" in record))
            bar.total = bar.n + record.get("frames_left", max(bar.total - bar.n, 3))
            bar.set_description_str(_describe(record))

        yield advance
