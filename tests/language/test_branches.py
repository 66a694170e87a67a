import numpy as np
import pytest
from pytest import approx
from scipy.stats import gamma

import compartmentc
from compartmentc.language.unparse import unparse
from tests.helpers import command, diagnostics_of, lines, model_of, only_error, spec_of

HEAD = "group age = child, adult | parameter p = 0.3, q[age] = [0.1, 0.6] | "
HEAD += "compartment E[age] = 1000, I[age], A[age], D | "
PLAIN = "parameter p = 0.3 | compartment E = 1000, I, A | "


def states(text, **how):
    run = model_of(HEAD + text).simulate(until=3, every=1, **how)
    return np.column_stack([run[name] for name in ("E", "I", "A", "D")])


@pytest.mark.parametrize(
    ("branch", "separate"),
    [
        ("E -> I with p or A : E/2", "E -> I : p*E/2 | E -> A : (1 - p)*E/2"),
        ("E -> I with q or D : after 2", "E -> I : q*E/2 | E -> D : (1 - q)*E/2"),
        ("E -> I with p or A with q or D : 1 per capita", "E -> I : p*E | E -> A : q*E | E -> D : (1 - p - q)*E"),
        ("E -> I with p or : E", "E -> I : p*E | E -> : (1 - p)*E"),
        ("E -> with p or A : E", "E -> : p*E | E -> A : (1 - p)*E"),
        ("-> I with q or A : 5", "-> I : 5*q | -> A : 5*(1 - q)"),
        ("-> D with p or I : 5", "-> D : 10*p | -> I : 5*(1 - p)"),
        ("E -> 2 I + D with p or A : E", "E -> 2 I + D : p*E | E -> A : (1 - p)*E"),
        ("E -> I[child] with p or I[adult] : E", "E -> I[child] : p*E | E -> I[adult] : (1 - p)*E"),
        ("E -> I with p or E : E", "E -> I : p*E"),
        ("E -> I with t/(1 + t) or A : E", "E -> I : E*t/(1 + t) | E -> A : E/(1 + t)"),
        ("E -> I[b] with q[b] or D : E for b in age", "E -> I[b] : q[b]*E for b in age | E -> D : (2 - sum(q))*E"),
        ("E, I -> A with p or D : 1 per capita | -> I : 9",
         "E, I -> A : p per capita | E, I -> D : 1 - p per capita | -> I : 9"),
        ("at 1 : E -> I with q or D : E/2", "at 1 : E -> I : q*E/2; E -> D : (1 - q)*E/2"),
        ("when t > 1.5 : E -> I with p or A : 0.5 per capita", "when t > 1.5 : E -> I : p*E/2; E -> A : (1 - p)*E/2"),
    ],
)  # fmt: skip
def test_a_branch_equals_its_separate_flows(branch, separate):
    assert states(branch) == approx(states(separate), rel=1e-5, abs=1e-5)
    assert spec_of(unparse(system := spec_of(HEAD + branch).system)).system == system


@pytest.mark.parametrize(
    ("stay", "left"), [("after 4 in 3 stages", gamma.cdf(3, 3, scale=4 / 3)), ("after exactly 2", 1)]
)
def test_all_ends_share_one_stay(stay, left):
    expected = 1000 * np.array([1 - left, 1 - left, 0.3 * left, 0.3 * left, 0.1 * left, 0.6 * left, 0.7 * left])
    assert states(f"E -> I with p or A with q or D : {stay}")[-1] == approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("rate", ["E", "after 1 in 2 stages"])
def test_a_label_names_the_whole_branch_and_each_end(rate):
    run = model_of(f"{HEAD}onset: E -> I with q or A with p or : {rate}").simulate(until=2, every=1)
    assert run["cumulative(onset)"] == approx(1000 - run["E"], abs=1e-3)
    assert run["cumulative(onset_I)"] == approx(run["I"], abs=1e-3)
    assert run["incidence(onset_A)"][1:] == approx(np.diff(run["A"], axis=0), abs=1e-3)
    assert run["onset_out"] == approx(run["(0.7 - q)*onset"])


def test_ends_in_one_compartment_count_together_under_its_name():
    text = f"{HEAD}onset: E -> I[child] with p or I[adult] with 0.1 or D : E | death: E, I -> A with p or D : after 9"
    run = model_of(text).simulate(until=1)
    assert run["onset_I"][0] == approx([400, 400])
    assert spec_of(unparse(system := spec_of(text).system)).system == system


@pytest.mark.parametrize("how", [{"method": "gillespie"}, {"method": "tau", "dt": 0.025}])
@pytest.mark.parametrize("move", ["E -> I with p or A : after 1 in 2 stages", "at 1 : E -> I with p or A : E"])
def test_a_stochastic_run_draws_the_end_of_each_individual(how, move):
    runs = model_of(PLAIN.replace("1000", "100") + move).simulate(until=15, every=15, runs=400, seed=1, **how)
    ended = runs["I"][:, -1]
    assert (runs["I + A"][:, -1] == 100).all()
    assert ended.mean() == approx(30, abs=4 * (21 / 400) ** 0.5)
    assert ended.var() == approx(21, rel=0.25)


@pytest.mark.parametrize(
    ("branch", "words"),
    [
        ("I with 1.2 or A", "but this is 1.2"),
        ("I with -p or A", "but this is -0.3"),
        ("I with 2*q or A", "but this is 1.2"),
        ("I with 0.5 or A with q or D", "add up to 1.1"),
    ],
)
def test_a_default_share_outside_0_to_1_is_an_error(branch, words):
    assert words in only_error(f"{HEAD}E -> {branch} : E").message


@pytest.mark.parametrize("move", ["E -> I with p or A : E", "at 1 : E -> I with p or A : 5"])
def test_a_share_that_is_set_outside_0_to_1_is_an_error(move):
    with pytest.raises(compartmentc.CompartmentcError, match=r"between 0 and 1, but this is 1\.5"):
        model_of(PLAIN + move).simulate({"p": 1.5}, until=2)


@pytest.mark.parametrize(
    "how", [{}, {"method": "rk4", "dt": 0.1}, {"method": "gillespie"}, {"method": "tau", "dt": 0.1}]
)
def test_a_share_that_leaves_0_to_1_stops_the_run(how):
    with pytest.raises(compartmentc.SimulationError, match="a share must lie between 0 and 1"):
        model_of(PLAIN + "E -> I with p*t or A : E/10").simulate(until=9, **how)


def test_shares_of_0_and_1_and_shares_that_add_up_to_1_are_allowed():
    assert states("E -> I with 1 or A : E")[-1, 4:].tolist() == [0, 0, 0]
    for ends in ("I with 0.9 or A with 0.1", "I with 0.34 or A with 0.56 or E with 0.1", "I with q or A with 1 - q"):
        run = model_of(f"{HEAD}E -> {ends} or D : E").simulate(until=3, method="gillespie", seed=1)
        assert not run["D"].any()


@pytest.mark.parametrize(
    ("flow", "code"),
    [
        ("E -> I with p : E", "E101"),
        ("E -> I with p or A with 0.7 : E", "E101"),
        ("E -> I or A : E", "E101"),
        ("E -> I with pp or A : E", "E201"),
        ("E -> I with p or B : E", "E201"),
        ("E -> I with p or : E | conserve E + I", "E301"),
    ],
)
def test_a_faulty_branch_is_refused(flow, code):
    assert only_error(PLAIN + flow).code == code


def test_the_checks_understand_a_branch(folder):
    text = PLAIN + "E -> I with p or A : after 2 | conserve E + I + A"
    assert not diagnostics_of(text)
    assert not diagnostics_of(PLAIN + "E -> I with p or E : E | I -> A : I")
    assert "W303" in [each.code for each in diagnostics_of(PLAIN + "E -> I with p or A : 5")]
    (folder / "m.epi").write_text(lines(text))
    assert "a branch gives the shares p to E_to_I (E -> I) and 1 - p to E_to_A (E -> A)" in command("check m.epi").out


def test_fix_lays_a_branch_out():
    assert compartmentc.fix("E->[age+1]with(1-p)or A:E").text.endswith("E -> [age+1] with (1 - p) or A : E\n")
