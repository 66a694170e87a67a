"""Shares jobs between this process and others, which start only if there is enough to do.

Threads would take turns, since a sampler is in Python much of the time. `multiprocessing` either forks, which is not
safe on macOS, or runs the user's script again, which needs a main guard. So each other process is a plain `python -c`.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import IO, Any

import numpy as np

from compartmentc.diagnostics.progress import stop_if_asked
from compartmentc.sweeps.dispatch import available_cores

# A process takes a second or two to start.
_WORTH_SECONDS, _POLL_SECONDS = 3.0, 0.1
_PROGRAM = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import serve; serve()"
_BROKEN = (OSError, EOFError, ValueError, pickle.PickleError)


class Processes:
    """`work` is pickled, and its answer, a tuple of numbers and arrays, must follow from the job alone.

    Then it cannot matter who does which job. Another process takes part only if it answers the job `trial` just as
    this one does. If it dies, its job is done here, so an error in `work` is raised here too.
    """

    def __init__(self, work: Callable[[Any], Any], trial: Any, most: int, jobs_expected: int) -> None:
        self._work, self._trial, self._jobs_expected = work, trial, jobs_expected
        can_start = bool(sys.executable) and not getattr(sys, "frozen", False)
        self._unstarted = min(most, available_cores()) - 1 if can_start else 0
        self._jobs: SimpleQueue[tuple[int, Any] | None] = SimpleQueue()
        self._answers: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        self._others: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._seconds, self._done_here = 0.0, 0
        self.has_lost_one = False

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *_: object) -> None:
        has_lost_one = self.has_lost_one
        for process, _thread in self._others:
            process.kill()
            self._jobs.put(None)
        for process, thread in self._others:
            thread.join()
            process.wait()
        self.has_lost_one = has_lost_one

    def map(self, jobs: Sequence[Any], on_progress: Callable[[float], None]) -> list[Any]:
        for numbered in enumerate(jobs):
            self._jobs.put(numbered)
        answers: dict[int, Any] = {}
        while len(answers) < len(jobs):
            stop_if_asked()
            on_progress(len(answers) / len(jobs))
            try:
                mine = self._jobs.get_nowait()
            except Empty:
                with suppress(Empty):
                    answers.update([self._answers.get(timeout=_POLL_SECONDS)])
            else:
                assert mine
                answers[mine[0]] = self._do(mine[1])
        return [answers[k] for k in range(len(jobs))]

    def _do(self, job: Any) -> Any:
        began = monotonic()
        answer = self._work(job)
        self._seconds, self._done_here = self._seconds + monotonic() - began, self._done_here + 1
        if self._unstarted and self._seconds * max(1, self._jobs_expected / self._done_here) > _WORTH_SECONDS:
            self._start()
        return answer

    def _start(self) -> None:
        count, self._unstarted = self._unstarted, 0
        opening = pickle.dumps(sys.path) + pickle.dumps((self._work, self._trial))
        expected = _exactly(self._work(self._trial))
        for _ in range(count):
            try:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            except OSError:
                self.has_lost_one = True
                return
            thread = threading.Thread(target=self._attend, args=(process, opening, expected), daemon=True)
            thread.start()
            self._others.append((process, thread))

    def _attend(self, process: "subprocess.Popen[bytes]", opening: bytes, expected: str) -> None:
        assert process.stdin and process.stdout
        numbered = None
        with suppress(*_BROKEN), process.stdin, process.stdout:
            _send(process.stdin, opening)
            if pickle.load(process.stdout) == expected:
                while numbered := self._jobs.get():
                    _send(process.stdin, pickle.dumps(numbered[1]))
                    self._answers.put((numbered[0], pickle.load(process.stdout)))
                return
        self.has_lost_one = True
        if numbered:
            self._jobs.put(numbered)


def _exactly(answer: Any) -> str:
    return repr([np.asarray(each).tolist() for each in answer])


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(message)
    pipe.flush()


def serve() -> None:
    """The life of another process. It ends when its pipe closes, so it outlives a crash by one job at most."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        os.dup2(2, 1)
        work, trial = pickle.load(sys.stdin.buffer)
        _send(answers, pickle.dumps(_exactly(work(trial))))
        while True:
            _send(answers, pickle.dumps(work(pickle.load(sys.stdin.buffer))))
