"""Runs several tasks that each ask one question at a time, and answers their questions together.

A small model spends its time in calls to NumPy, so eight gradients cost little more than one. A library's sampler
cannot be paused, so each task waits on a thread of its own. Which questions meet follows from the tasks alone.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

from compartmentc.diagnostics.progress import Stopped, stop_if_asked

Ask = Callable[[Any], Any]


def in_lockstep(tasks: Sequence[Callable[[Ask], Any]], answer_all: Callable[[list[Any]], Sequence[Any]]) -> list[Any]:
    """None is neither a question nor an answer."""
    questions, answers = [SimpleQueue[Any]() for _ in tasks], [SimpleQueue[Any]() for _ in tasks]

    def run(k: int) -> Any:
        def ask(question: Any) -> Any:
            questions[k].put(question)
            if (answer := answers[k].get()) is None:
                raise Stopped
            return answer

        try:
            return tasks[k](ask)
        finally:
            questions[k].put(None)

    with ThreadPoolExecutor(len(tasks), "compartmentc") as pool:
        try:
            futures, going = [pool.submit(run, k) for k in range(len(tasks))], list(range(len(tasks)))
            while asked := {k: question for k in going if (question := questions[k].get()) is not None}:
                stop_if_asked()
                going = list(asked)
                for k, answer in zip(going, answer_all(list(asked.values())), strict=True):
                    answers[k].put(answer)
        finally:
            for each in answers:
                each.put(None)
    return [each.result() for each in futures]
