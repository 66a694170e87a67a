"""Specs with branches, moves and functions, against the same models written without them."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import compartmentc
from tests.helpers import ROOT, SPECS, model_of

REWRITTEN = [
    SPECS / "hospital_capacity.epi",
    SPECS / "commuters.epi",
    *Path(__file__).with_name("rewritten").glob("*.epi"),
]


@pytest.mark.parametrize("path", sorted(REWRITTEN), ids=lambda path: path.stem)
def test_a_rewritten_spec_gives_the_numbers_of_its_original(path):
    original, model = compartmentc.load(ROOT / "benchmarks" / "corpus" / path.name), compartmentc.load(path)
    wanted, found = (each.simulate(engine="native") for each in (original, model))
    for name in original.compartments:
        assert np.abs(found[name] - wanted[name]).max() <= 1e-6 * wanted[name].max()


@pytest.mark.parametrize("stages", [1, 3])
def test_the_shares_of_a_branch_may_read_its_whole_rate(stages):
    head = "compartment C = 100, Bed, Home | let served = min(5, need)/need | "
    stay = f"after 4 in {stages} stages"
    branch = model_of(head + f"need: C -> Bed with served or Home : {stay}").simulate(until=20)
    apart = model_of(head + f"need: C -> : {stay} | -> Bed : need*served | -> Home : need*(1 - served)").simulate(
        until=20
    )
    for column in ("Bed", "Home", "need", "cumulative(need)"):
        assert branch[column] == pytest.approx(apart[column], rel=1e-6)


def test_a_share_that_is_only_rounding_error_moves_nobody():
    model = model_of(
        "compartment C = 5, A, B, Rest | -> C : 0.5*C | let p = 0.3*C/(C + 1) | C -> A with p/3 or B with 1 - p + 2*p/3"
        " or Rest : 0.2*C"
    )
    assert not model.simulate(until=20)["Rest"].any()


def test_a_rate_that_is_only_rounding_error_does_not_stop_a_run():
    model = model_of(
        "group a = 0..2 | parameter p[a] = 0.05 + 0.03*a | compartment C[a] = 5, X[a], R[a] | -> C : 0.1*C"
        " | C -> X : (p - p*sum(p*C)/sum(p*C))*C | X -> R : after 2 in 3 stages"
    )
    with warnings.catch_warnings(action="ignore"):
        assert model.simulate(until=100, engine="native")["C"][-1] == pytest.approx(5 * np.exp(10), rel=1e-7)
