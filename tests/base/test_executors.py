import os
import subprocess
import sys
import time

import pytest

from bayeswarp.base import executors
from bayeswarp.base.executors import as_finished, open_executor
from bayeswarp.base.workers import WorkerDied


def test_an_error_or_a_crash_fails_only_its_own_task():
    def task(number):
        print("chatter on standard output")
        return os._exit(7) if number == 1 else 6 // number

    with open_executor(2) as pool:
        futures = dict(as_finished(task, range(4), pool))
    assert isinstance(futures[0].exception(), ZeroDivisionError)
    assert isinstance(futures[1].exception(), WorkerDied)
    assert [futures[2].result(), futures[3].result()] == [3, 2]


def test_a_script_without_a_main_guard_runs_once(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    script = tmp_path / "script.py"
    script.write_text(
        "import os\nfrom bayeswarp.executors import open_executor\nprint('began')\n"
        "def threads(): return os.environ['OPENBLAS_NUM_THREADS']\n"
        "with open_executor(1) as pool: print(pool.submit(threads).result())\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout.split(), done.stderr) == (["began", "1"], "")


def test_processes_start_only_for_work_that_repays_them(monkeypatch):
    def processes():
        return [future.result() for _, future in as_finished(lambda _: os.getpid(), range(3))]

    monkeypatch.setattr(executors, "core_count", lambda: 2)
    assert processes() == [os.getpid()] * 3
    monkeypatch.setattr(executors, "_START_UP_SECONDS", 0.0)
    assert processes().count(os.getpid()) == 1


def test_an_interruption_stops_running_tasks():
    began = time.monotonic()
    with pytest.raises(KeyboardInterrupt), open_executor(1) as pool:
        pool.submit(abs, 1).result()
        pool.submit(time.sleep, 100)
        time.sleep(0.1)
        raise KeyboardInterrupt
    assert time.monotonic() - began < 50
