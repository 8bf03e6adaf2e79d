"""Share a batch between threads. The kernels release the GIL and keep no state."""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from bayeswarp.errors import InputError

# About a quarter of a millisecond; on less, waking a thread costs more than it saves.
_PAIRS_WORTH_A_THREAD = 400_000


def thread_count() -> int:
    """`BAYESWARP_THREADS` if set; else one in a worker process, and every core otherwise."""
    if setting := os.environ.get("BAYESWARP_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"BAYESWARP_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    if multiprocessing.parent_process() is not None:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix=f"bayeswarp-{process}")


def run_batch(kernel: Callable, items: int, pairs_per_item: int, *arguments: Any) -> None:
    """Call `kernel(first, last, *arguments)` on parts that together cover `items`."""
    parts = min(items, items * pairs_per_item // _PAIRS_WORTH_A_THREAD)
    if parts < 2 or (parts := min(parts, thread_count())) < 2:
        kernel(0, items, *arguments)
        return
    edges = [items * part // parts for part in range(parts + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(kernel, *edges[part : part + 2], *arguments) for part in range(1, parts)]
    kernel(0, edges[1], *arguments)
    for other in others:
        other.result()
