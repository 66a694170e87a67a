"""Forward sensitivities, against closed forms and against central differences of tight plain runs."""

import numpy as np
import pytest

from compartmentc.ir.functions import FUNCTIONS, Trait
from compartmentc.simulation.start import Start
from compartmentc.solvers.contract import Status
from compartmentc.solvers.driver import NO_LIMIT
from compartmentc.sweeps.job import Job
from compartmentc.sweeps.sensitivities import Sensitivities
from compartmentc.sweeps.worker import Worker
from tests.helpers import model_of

SIR = (
    "parameter b = 0.5, g = 0.2, q = {q} | compartment S = 990, I = 10, R"
    " | out: I -> R : {out} | S -> I : {rate}*S*I/1000"
)


def sir(rate="b", out="g*I", q=0.3, more=""):
    return SIR.format(rate=rate, out=out, q=q) + f" | {more}" * bool(more)


MODELS = {
    "an estimated step": sir("b*steps(0: 1, q: 0.4)", q=9.3),
    "an estimated knot": sir("b*smooth(0: 1, q: 0.4, 20: 0.8, 30: b)", q=9.3),
    "a condition on the time": sir("(b if t < q else g)", q=9.3),
    "a repeating condition": sir("(b if mod(t, q) < 2 else g)", q=4.13),
    "timed events": sir(q=3.17, more="at q every 2*q : S -> R : g*S"),
    "a threshold": sir("c*b", q=80, more="variable c = 1 | when I > q : c = g; S -> R : 0.1*S"),
    "a corner": sir(out="g*I + min(0.1*I, q)", q=6),
    "a season": sir("b*(1 + 0.4*cos(t/q))*I^(g - 0.2)", q=2),
    "a lag": sir("b*exp(-I(t - q)/300)", q=2.7),
    "a short lag": sir("b*exp(-I(t - q)/300)", q=0.02),
    "an exact stay": sir(out="after exactly q", q=4.37, more="I -> : 0.1*g*I"),
    "an event that waits": sir(q=2.7, more="when I > 50 after q : S -> R : g*S"),
    "stiffness": sir(q=1, more="compartment J | I -> J : 1e6*q*I | J -> I : 1e7*J"),
    "stiffness and a threshold": sir(
        q=80, more="compartment J | I -> J : 1e6*I | J -> I : 1e7*J | when I > q : S -> R : g*S"
    ),
    "a state at rest": "parameter a = 2, k = 0.4 | compartment X = 5 | -> X : a | out: X -> : k*X",
    "groups": (
        "group age = 1..5 | parameter C[age, age] = 0.1, g[age] = 0.1 + age/50 | compartment S[age] = 200, I[age] = age"
        " | S -> I : S*(C @ I)/200 | out: I -> : after 1/g in 2 stages | S -> [age + 1] : S/50"
    ),
}


def both(text, **options):
    """By each parameter's logarithm and the first state's, from sensitivities and from differences."""
    simulator = model_of(text)._simulator
    options = {"until": 30, "every": 1.5, "engine": "native", **({} if "dt" in options else {"rtol": 1e-8}), **options}
    p, y0 = simulator.start_from(None)
    # With a shorter step, the rounding error of a stiff run would show in the differences.
    count, step = len(p) + 1, 1e-4 if "1e7" in text else 1e-5
    directions = Start(np.diag(np.r_[p, 0])[None, :-1], np.zeros((1, len(y0), count)))
    directions.y0[0, 0, -1] = y0[0]
    job = Job(simulator, options, True, ("out",))
    exact = Sensitivities(job, count, range(len(y0) + len(job.tallied)), NO_LIMIT)
    rows, tangents, status = exact(Start(p[None], y0[None]), directions)
    assert not exact.refusal
    assert status.tolist() == [Status.DONE]
    job = Job(simulator, options if "dt" in options else {**options, "rtol": 1e-11}, True, ("out",))
    shifts, plain = step * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]), job.new_rows(2 * count + 1)
    starts = Start(p + shifts @ directions.p[0].T, y0 + shifts @ directions.y0[0].T)
    Worker(job)._solve(job.plan.tier, starts, plain)
    shown = [*range(len(simulator.program.system.states)), -1]
    differences = np.moveaxis(plain[1 : 1 + count] - plain[1 + count :], 0, -1) / (2 * step)
    assert rows[0, shown] == pytest.approx(plain[0, shown], rel=1e-5, abs=1e-5)
    return tangents[0, shown], differences[shown]


@pytest.mark.parametrize("name", MODELS)
def test_sensitivities_agree_with_differences(name):
    tangents, differences = both(MODELS[name])
    assert abs(differences).max(axis=(0, 1)).min() > 1e-3
    assert (abs(tangents - differences).max(axis=(0, 1)) < 2e-5 * abs(differences).max(axis=(0, 1))).all()


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("a threshold", {"method": "rk4", "dt": 0.25}),
        ("an estimated step", {"method": "euler", "dt": 0.25}),
        ("a lag", {"method": "stiff"}),
        ("timed events", {"method": "rk45"}),
    ],
    ids=str,
)
def test_each_kind_of_method_has_sensitivities(name, how):
    tangents, differences = both(MODELS[name], **how)
    assert (abs(tangents - differences).max(axis=(0, 1)) < 2e-5 * abs(differences).max(axis=(0, 1))).all()


def test_every_function_has_its_derivative():
    smooth = {name: each for name, each in FUNCTIONS.items() if not each.traits & Trait.JUMPS}
    calls = [f"{name}({'x' if each.most_arguments == 1 else 'x, a/3'})" for name, each in smooth.items()]
    calls = [each.replace("acosh(x", "acosh(1 + x") for each in calls]
    lines = [
        f"variable v{k} | dv{k}/dt = {call}" for k, call in enumerate([*calls, "x^a", "mod(t, a + 3.07)", "(0*x)^0.5"])
    ]
    tangents, differences = both(" | ".join(["parameter a = 0.9 | compartment x = 0.8 | out: x -> : a*x/20", *lines]))
    assert tangents == pytest.approx(differences, rel=1e-4, abs=1e-4)


def test_a_break_that_falls_on_a_row_still_moves():
    tangents, _ = both("parameter q = 3 | compartment X = 1 | out: -> X : steps(0: 0, q: 2)")
    # X = 1 + 2*(t - q) after q, and the direction is that of log q.
    assert tangents[0, 3:, 0] == pytest.approx(-6)
