"""A module's `solve`, in a process without compartmentc, agrees with `simulate`."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.codegen.standing_alone import text_of
from tests.helpers import model_of
from tests.properties.models import numbers

SOLVER = """
import json, sys, warnings
sys.modules.update(dict.fromkeys(["compartmentc", "numba", "jinja2", "lark", "sympy"]))
warnings.simplefilter("error")
for line in sys.stdin:
    text, values = json.loads(line)
    module = {}
    try:
        exec(text, module)
        answer = {name: array.tolist() for name, array in module["solve"](values).items()}
    except Exception as error:
        answer = repr(error)
    print(json.dumps(answer), flush=True)
"""
# `{a}` and `{b}` lie from 0.1 to 1.5, and `{day}` from 0.5 to 9.
INPUTS = [
    "{a}",
    "steps(0: {a}, {day}: {b}, 9.5: 0)",
    "steps(0: 0, start: 20*{a}, start + 0.01: {b})",
    "linear({day}: {a}, {day} + {b}: 0)",
    "({a} if {day} <= t < {day} + {b} else 0)",
    "(30*{a} if {b} < mod(t, 2) < {b} + 0.02 else 0)",
    "({a} if t > start*w else {b})",
    "(1 + cos(t*{a} + w))",
    "({a} if sin(2*t) > {b}/2 else 0)",
    "20*exp(-((t - {day})/0.02)^2)",
    "max(0, {a} - abs(t - {day}))",
    "({a} if sum(I) > 11.3*{b} else {b})",
    "({a} if t < reopen else {b})",
]
FLOWS = [
    "S -> I : {input}*contact*S*(C @ (I/(S + I + R)))",
    "S -> R : {input}*S/10",
    "R -> S : {input}*R/5",
    "-> S : {input}",
    "S[age] -> S[age + 1] : {input}*S/9",
    "I -> D : {input}*I/7",
]
EVENTS = [
    "at {day} : S -> R : {a}*S/2",
    "at start every {b} + 0.5 : S[age] -> S[age + 1] : S/4; -> I : {a}",
    "at {day} : contact = {a}",
    "at 0 every 5 : I = I + {a}",
    "when sum(I) > 9.7*{a} : contact = {b}; count = count + 1",
    "when sum(I) < 3.1*{a} after start : contact = 1",
    "when R > 6.1*{a} : S -> R : S/3",
    "when mod(t, 3) > {a} : count = count + 1; I -> D : I/5",
    "when D > 0.31*{a} and t > {day} : reopen = t + {b}",
]


@st.composite
def filled(draw, forms):
    form = draw(st.sampled_from(forms))
    form = form.replace("{input}", draw(st.sampled_from(INPUTS)))
    return form.format(a=draw(numbers()), b=draw(numbers()), day=draw(numbers(5, 90)))


@st.composite
def specs(draw):
    size = draw(st.integers(2, 3))
    matrix = [[draw(numbers()) for _ in range(size)] for _ in range(size)]
    return "\n".join(
        [
            f"group age = 1..{size}",
            f"parameter C[age, age] = {matrix}, w[age] = age/2, start = 2",
            "compartment S[age] = 30*w, I[age] = 1, R[age], D",
            "variable contact = 1, count, reopen",
            draw(filled(FLOWS[:1])),
            draw(st.sampled_from(["I -> R : I/2", "I -> R : after 2 in 2 stages"])),
            *draw(st.lists(filled(FLOWS), max_size=2)),
            *draw(st.lists(filled(EVENTS), max_size=3)),
            "simulate until = 10, every = 0.5",
        ]
    )


@pytest.fixture(scope="module")
def solve_alone():
    with subprocess.Popen(
        [sys.executable, "-c", SOLVER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as p:

        def solve(text, values):
            print(json.dumps([text_of(text), values]), file=p.stdin, flush=True)
            return json.loads(p.stdout.readline())

        yield solve


@pytest.mark.filterwarnings("ignore:.*W513")  # an input that begins after the start
@given(text=specs(), start=numbers(5, 90), infected=numbers())
def test_solve_agrees_with_simulate(solve_alone, text, start, infected):
    values = {"start": start, "I[2]": infected}
    run, result = solve_alone(text, values), model_of(text).simulate(values, rtol=1e-10)
    assert isinstance(run, dict), run
    assert list(run) == ["t", "S", "I", "R", "D", "contact", "count", "reopen"]
    for name, rows in run.items():
        assert np.array(rows) == approx(result[name], rel=1e-5, abs=1e-9), name
