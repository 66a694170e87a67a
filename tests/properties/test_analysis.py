import re

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.helpers import model_of, module_of
from tests.properties.models import numbers

FEW = settings(max_examples=settings().max_examples // 3)


@st.composite
def epidemics(draw):
    """A chain of infected compartments with shortcuts, and a way back to being susceptible."""
    chain = [f"X{k}" for k in range(draw(st.integers(1, 3)))]
    susceptible = ["S", "V"][: draw(st.integers(1, 2))]
    names = [*susceptible, *chain, "R"]
    infectious = {chain[-1], *draw(st.lists(st.sampled_from(chain), max_size=2))}
    force = " + ".join(f"{draw(numbers())}*{name}" for name in sorted(infectious))
    size = draw(st.sampled_from(["N", "100"]))
    lines = [f"compartment {name} = {90 if name == 'S' else draw(st.integers(1, 5))}" for name in names]
    lines += [f"let N = {' + '.join(names)}", f"S -> X0 : S*({force})/{size}"]
    if "V" in names:
        lines += [
            f"V -> X0 : {draw(numbers(1, 9))}*V*({force})/{size}",
            f"S -> V : {draw(numbers())}*S/10",
            "V -> S : V/10",
        ]
    for k, name in enumerate(chain):
        targets = {[*chain, "R"][k + 1], draw(st.sampled_from([*chain[k + 1 :], "R"]))}
        lines += [f"{name} -> {target} : {draw(numbers())}*{name}/2" for target in sorted(targets)]
    turnover = draw(numbers()) / 20
    deaths = f"{', '.join(names)} -> : {turnover} per capita"
    lines += draw(st.sampled_from([[f"R -> S : {turnover}*R"], [f"-> S : {turnover}*N", deaths], ["-> S : 3", deaths]]))
    return lines, names


@FEW
@given(epidemics())
def test_r0_is_above_1_exactly_when_the_disease_free_state_is_unstable(epidemic):
    text, names = "\n".join(epidemic[0]), epidemic[1]
    found = model_of(text).analyse()
    assume(abs(found.r0 - 1) > 1e-3)
    jacobian = module_of(text)["jacobian"](0, [found.disease_free[name] for name in names])
    assert found.infected == [name for name in names if name.startswith("X")]
    assert (found.r0 > 1) == (np.linalg.eigvals(jacobian).real.max() > 1e-9) == (found.growth_rate > 0)
    assert [each.stable for each in found.equilibria if not each.endemic] == [found.r0 < 1]
    assert found.r0 < 1 or found.equilibria[0].endemic


@FEW
@given(epidemics(), st.data())
def test_renaming_and_reordering_change_nothing(epidemic, data):
    lines, names = epidemic
    new = dict(zip(names, data.draw(st.permutations(["I", "E", "S", "R", "z", "Q"])), strict=False))
    shuffled = re.sub(r"\b(X\d|[SVR])\b", lambda match: new[match[0]], "\n".join(data.draw(st.permutations(lines))))
    one, other = model_of("\n".join(lines)).analyse(), model_of(shuffled).analyse()
    assume(abs(one.r0 - 1) > 1e-3)
    assert {new[name] for name in one.infected} == set(other.infected)
    assert (one.r0, one.r_initial, one.herd_immunity) == approx((other.r0, other.r_initial, other.herd_immunity))
    for first, second in zip(one.equilibria, other.equilibria, strict=True):
        assert {new[name]: value for name, value in first.state.items()} == approx(second.state)
        assert (first.kind, first.stable) == (second.kind, second.stable)


@FEW
@given(epidemics())
def test_rhs_is_zero_at_each_equilibrium_and_a_stable_one_attracts(epidemic):
    text, names = "\n".join(epidemic[0]), epidemic[1]
    found = model_of(text).analyse()
    assume(abs(found.r0 - 1) > 0.02)
    assert found.equilibria
    for each in found.equilibria:
        assert module_of(text)["rhs"](0, [each.state[name] for name in names]) == approx(0, abs=1e-9)
        if each.stable:
            near = {**each.state, "S": each.state["S"] - 0.01, "X0": each.state["X0"] + 0.01}
            result = model_of(text).simulate(near, until=-15 / each.eigenvalues[0].real, method="solve_ivp:LSODA")
            assert {name: result[name][-1] for name in names} == approx(each.state, abs=1e-4)
