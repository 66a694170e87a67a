"""Moves along a group, and elements that are picked on the left."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import gamma, poisson

from compartmentc.language.unparse import unparse
from tests.helpers import diagnostics_of, model_of, only_error, spec_of

HEAD = (
    "group age = child, adult, old | group place = north, south | parameter w[age] = [1, 2, 4] | "
    "compartment S[age] = 10*w, I[age, place] = w, R[age], D | parameter C[age, age] = 0.1 | "
)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("S, I -> [age + 1] : w per capita", "S -> S[age + 1] : w*S | I -> I[age + 1] : w*I"),
        ("S, I -> [age - 1] : after w", "S -> S[age - 1] : after w | I -> I[age - 1] : after w"),
        ("S -> [age + 1] : after w in 3 stages", "S -> S[age + 1] : after w in 3 stages"),
        ("S -> [age + 1] : after exactly w", "S -> S[age + 1] : after exactly w"),
        ("I -> [place = r] : w per capita for r in place", "I -> I[r] : w*I for r in place"),
        ("I -> [age + 1, south] : I", "I -> I[age + 1, south] : I"),
        ("I[north] -> [age + 1] : I", "I[north] -> I[age + 1, north] : I[north]"),
        ("S[old], I[adult] -> [age - 1] : w per capita", "S[old] -> S[adult] : w[old]*S[old] | "
         "I[adult] -> I[child] : w[adult]*I[adult]"),
        ("S -> [age + 1] + D : S", "S -> S[age + 1] + D : S"),
        ("2 S + R -> [old] : S*R", "2 S + R -> 2 S[old] + R[old] : S*R"),
        ("S -> [age + 1] with 0.9 or D : S", "S -> S[age + 1] with 0.9 or D : S"),
        ("at 1 : S, I -> [age + 1] : 1 per capita", "at 1 : S -> S[age + 1] : S; I -> I[age + 1] : I"),
        ("S[old] -> D : w*S", "S[old] -> D : w[old]*S[old]"),
        ("S[old] -> R : S", "S[old] -> R[old] : S[old]"),
        ("S[old] -> D : S*S[age - 1]", "S[old] -> D : S[old]*S[adult]"),
        ("S[old] -> D : S/sum(S)", "S[old] -> D : S[old]/sum(S)"),
        ("S[b] -> D : w*S for b in age", "S[b] -> D : w[b]*S[b] for b in age"),
        ("S[old] -> D with 1/w or R : S", "S[old] -> D with 1/w[old] or R[old] : S[old]"),
        ("dS[old]/dt = -w*S", "dS[old]/dt = -w[old]*S[old]"),
        ("at 1 : S[old] -> D : S/2", "at 1 : S[old] -> D : S[old]/2"),
    ],
)  # fmt: skip
def test_a_short_form_is_the_long_one(short, long):
    system = spec_of(HEAD + short).system
    assert system == spec_of(HEAD + long).system
    assert spec_of(unparse(system)).system == system


def test_a_picked_element_has_its_own_row_and_no_neighbour_past_the_end():
    run = model_of(HEAD + "f: S[old] -> D : S*(C @ S) + S[age + 1] + (age == old)").simulate(until=1)
    assert run["f"][0] == approx(40 * 7 + 0 + 1)


def test_a_sum_beside_a_picked_element_stays_the_total():
    assert model_of(HEAD + "f: S[old] -> D : sum(S)/100").simulate(until=1)["f"][0] == approx(0.7)


@pytest.mark.parametrize(
    ("stay", "moved"),
    [
        ("after 2", poisson.sf(0, 1.5)),
        ("after 2 in 4 stages", gamma.cdf(3, 4, scale=0.5)),
        ("after exactly 2", 1),
    ],
)
def test_a_move_has_the_stay_that_it_states(stay, moved):
    head = "group age = 0..3 | compartment S[age] = 100*(age == 0), R[age] = S/2 | conserve sum(S), sum(R) | "
    run = model_of(f"{head}ageing: S, R -> [age + 1] : {stay}").simulate(until=3, every=3)
    assert run["S[0]"][-1] == approx(100 * (1 - moved), abs=1e-4)
    assert run["cumulative(ageing[0])"][-1] == approx(150 * moved, abs=1e-3)
    assert run["cumulative(ageing_R[0])"][-1] == approx(50 * moved, abs=1e-3)


@pytest.mark.parametrize("how", [{}, {"method": "gillespie", "seed": 1}])
def test_an_event_moves_every_cohort_at_once(how):
    text = "group age = 0..2 | compartment S[age] = [5, 7, 9] | at 1 every 1 : S -> [age + 1] : 1 per capita"
    run = model_of(text).simulate(until=2, every=1, **how)
    assert np.reshape(run["S"], (3, 3)).tolist() == [[5, 7, 9], [0, 5, 16], [0, 0, 21]]


def test_a_mover_keeps_their_stage():
    text = "group age = 0..1 | compartment E[age] = [1, 0], I | E -> I : after 2 in 3 stages | E -> [age + 1] : E"
    run = model_of(text).simulate(until=2)
    assert run["E[1]"][-1] == approx(gamma.sf(2, 3, scale=2 / 3) * (1 - math.exp(-2)), rel=1e-5)


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("-> [age + 1] : 1", "E207", "has no origin"),
        ("[age + 1] -> S : 1", "E207", "on the right of the arrow"),
        ("S, D -> [age + 1] : 1 per capita", "E214", "`D` has no groups"),
        ("I, S -> [place = south] : 1 per capita", "E214", "`S` does not run over `place`"),
        ("S, I -> [age + 1] : 1", "E105", "per capita"),
        ("S[old] -> [age + 1] : S", "E214", "past the end"),
        ("S[old] + R[child] -> D : S*R", "E213", "does not say which `age`"),
        ("-> S[child] : S", "E213", "for the total `sum(S)`"),
        ("D -> : D*S", "E213", "declare `D[age]`"),
        ("S -> : I", "E213", "declare `S[age, place]`"),
    ],
)
def test_a_move_in_doubt_is_refused(line, code, words):
    error = only_error(HEAD + line)
    assert error.code == code
    assert words in f"{error.message} {error.hint}"


@pytest.mark.parametrize(
    ("line", "declaration"),
    [
        ("let N = S + R", "`let N[age] = ...`"),
        ("N = S + I", "`let N[age, place] = ...`"),
        ("let N[place] = I", "`let N[place, age] = ...`"),
        ("parameter k = 2*w", "`parameter k[age] = ...`"),
        ("compartment V = w", "`compartment V[age] = ...`"),
        ("noise e ~ gamma(w)", "`noise e[age] ~ ...`"),
    ],
)
def test_a_name_that_lacks_its_groups_is_told_to_declare_them(line, declaration):
    assert only_error(HEAD + line).hint == f"declare its groups: {declaration}"


def test_the_checks_understand_a_move():
    head = "time in days | group age = 0..2 | compartment S[age] = 1 | parameter width = 5 days | "
    assert [each.code for each in diagnostics_of(head + "S -> [age + 1] : width per capita")] == ["W304"]
    assert [each.code for each in diagnostics_of(head + "S -> [age + 1] : 1/width")] == ["W303"]
    assert only_error(head + "S -> [age + 1] : after width | conserve S").code == "E301"


def test_an_element_that_an_event_sets_is_the_current_one():
    model = model_of("group g = a, b | variable x[g] = [1, 2] | at 1 : x[b] = 3*x")
    assert model.simulate(until=2)["x"][-1].tolist() == [1, 6]
