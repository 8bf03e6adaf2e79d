"""Local worker processes, as a `concurrent.futures.Executor`.

`ProcessPoolExecutor` will not do: its workers run the caller's script again, one crash fails every
task, and they outlive a parent that is killed.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any

import cloudpickle

_ONE_THREAD = dict.fromkeys(
    ("BAYESWARP_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
_DYING_SECONDS = 5


class WorkerDied(RuntimeError):
    """A worker process ended in the middle of a task."""


class Workers(ThreadPoolExecutor):
    """Each thread feeds one fresh interpreter, started when first needed and again if it dies."""

    def __init__(self, count: int) -> None:
        super().__init__(count, thread_name_prefix="bayeswarp-worker")
        self._processes: dict[int, subprocess.Popen] = {}
        self._guard, self._stopped = threading.Lock(), False

    def submit(self, function: Callable, /, *arguments: Any, **keywords: Any) -> Future:
        return super().submit(self._call, (function, arguments, keywords))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, tasks that are running are stopped too."""
        super().shutdown(wait, cancel_futures=cancel_futures or not wait)
        with self._guard:
            self._stopped = True
            for process in self._processes.values():
                process.kill()
        super().shutdown()
        while self._processes:
            _reap(self._processes.popitem()[1])

    def _process(self) -> subprocess.Popen:
        with self._guard:
            if self._stopped:
                raise WorkerDied("The workers were stopped.")
            if (thread := threading.get_ident()) not in self._processes:
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD | {"PYTHONPATH": _search_path()},
                    start_new_session=True,  # Ctrl-C is for the parent to act on
                )
            return self._processes[thread]

    def _call(self, task: tuple) -> Any:
        message, process = cloudpickle.dumps(task), self._process()
        assert process.stdin and process.stdout
        try:
            _send(message, process.stdin)
            reply = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._guard:
                del self._processes[threading.get_ident()]
            with suppress(subprocess.TimeoutExpired):  # so that the status is its own
                process.wait(_DYING_SECONDS)
            raise WorkerDied(f"The worker process died {_cause(_reap(process))}.") from None
        result, error = pickle.loads(reply)
        if error is not None:
            raise error
        return result


def _search_path() -> str:
    return os.pathsep.join(map(os.path.abspath, sys.path))


def _send(message: bytes, stream: IO[bytes]) -> None:
    # Wrapped once more, so that a message which cannot be unpickled still leaves the pipe in step.
    pickle.dump(message, stream)
    stream.flush()


def _reap(process: subprocess.Popen) -> int:
    with suppress(OSError), process:
        process.kill()
    return process.wait()


def _cause(status: int) -> str:
    if status >= 0:
        return f"with exit status {status}"
    # The system ends a process that takes too much memory with SIGKILL, and with nothing else.
    guess = "; it may have run out of memory" * (-status == signal.SIGKILL)
    return f"of signal {-status} ({signal.strsignal(-status)}){guess}"


def serve() -> None:
    """The life of a worker. It ends as soon as its parent closes the pipe, or dies."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments, keywords = pickle.loads(waiting.get())
            reply = cloudpickle.dumps((function(*arguments, **keywords), None))
        except Exception as error:
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
            reply = cloudpickle.dumps((None, error))
        with suppress(OSError):  # a log on a full disk must not cost the result
            sys.stdout.flush()
        _send(reply, replies)
