import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from compartmentc.ir.evaluate import Evaluator
from tests.helpers import long_steps, model_of
from tests.properties.models import models

WAYS = [{"method": "gillespie"}, {"method": "tau", "dt": 0.01}, {"method": "tau", "dt": 2}]
LEAVES = st.sampled_from(["t", "N", "0.5", "2", "3", "linear(0: 1, 9: -2)"])
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "and", "or")),
    *(f"{name}({{}})" for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "abs", "floor", "ceil")),
    *(f"{name}({{}})" for name in ("sinh", "cosh", "asin", "acos", "atan", "asinh", "acosh", "atanh")),
    *("factorial({})", "factorial(floor({}))"),
    *("mod({}, {})", "min({}, {})", "max({}, {})", "(not {})", "(-{})", "({} if {} else 2)"),
]
EXPRESSIONS = st.recursive(
    LEAVES, lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts), max_leaves=5
)


@long_steps
@settings(max_examples=settings().max_examples // 2)
@given(models(closed=True), st.sampled_from(WAYS), st.integers(0, 99))
def test_counts_stay_whole_and_closed_totals_exact(drawn, how, seed):
    counts = {name: round(10 * value) for name, value in drawn.starts.items()}
    runs = model_of(drawn.text).simulate(counts, until=2, runs=3, seed=seed, engine="python", **how)
    assert (runs[drawn.total] == sum(counts.values())).all()
    for name, start in counts.items():
        assert ((runs[name] >= 0) & (runs[name] % 1 == 0)).all()
        net = [
            ((move.target == name) - (move.origin == name)) * runs[f"cumulative(f{k})"]
            for k, move in enumerate(drawn.moves)
        ]
        assert np.array_equal(runs[name], start + sum(net))


@settings(max_examples=10 * settings().max_examples)
@given(EXPRESSIONS, st.floats(0, 5), st.sampled_from([0, 1e-3, 0.3, 4]))
def test_the_range_of_a_rate_holds_its_values(rate, start, length):
    simulator = model_of(f"compartment N = 2 | f: -> N : {rate} + 0*t")._simulator
    _, kernel = simulator.kernels.jumps(simulator.plan({"method": "gillespie", "until": 1}).task, (), True)
    run, nodes = kernel.python.layout.new(), kernel.design.n_nodes
    run.y[0], run.values[[nodes + 1, 1]] = 2.0, (start, start + length)
    with np.errstate(all="ignore"):
        kernel.design.problem.prepare(run)
        for node in range(2, nodes):
            kernel.design.graph.node(run, node)
            run.values[[nodes + node, node]] = out = run.low, run.high
    system = simulator.spec.system
    values = Evaluator(system, np.linspace(start, start + length, 200))(system.flows[0].ref)
    values = values[np.isfinite(values)]
    margin = 1e-9 * (1 + np.abs(values))
    assert ((values >= out[0] - margin) & (values <= out[1] + margin)).all()
