import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.stats import gamma

import compartmentc
from compartmentc.codegen.module import module_text
from compartmentc.ir.system import total_size
from compartmentc.language.unparse import unparse
from tests.helpers import command, diagnostics_of, model_of, only_error, spec_of

SITES = np.arange(12)
START = 10.0 + SITES**2
HEAD = "group site = 0..11 | compartment X[site] = 10 + site^2 | "
INDICES = {
    "mod(site + 1, 12)": (SITES + 1) % 12,
    "mod(site - 5, 12)": (SITES - 5) % 12,
    "11 - site": 11 - SITES,
    "mod(2*site, 12)": 2 * SITES % 12,
    "min(site + 2, 11)": np.minimum(SITES + 2, 11),
    "max(site - 1, 3)": np.maximum(SITES - 1, 3),
    "4*floor(site/4)": SITES // 4 * 4,
    "site + 1 - 2*mod(site, 2)": SITES ^ 1,
    "4*floor(site/4) + mod(site + 1, 4)": SITES // 4 * 4 + (SITES + 1) % 4,
    "0 if site == 11 else site + 1": (SITES + 1) % 12,
    "11 - site if site < 9 else 5": np.where(SITES < 9, 11 - SITES, 5),
    "2*3": np.full(12, 6),
}
COMMUTERS = "group home = a, b, c | group here = a, b, c | compartment X[home, here] = 10 + 90*(home == here) | "


def after_hopping(targets, time=1):
    rates = -np.eye(12)
    np.add.at(rates, (targets, SITES), 1)
    return expm(rates * time) @ START


@pytest.mark.parametrize("index", INDICES)
def test_an_index_reads_and_reaches_the_element_that_it_computes(index):
    text = f"{HEAD}let seen[site] = X[{index}] | hop: X -> [{index}] : 1 per capita | conserve sum(X)"
    assert not diagnostics_of(text)
    assert spec_of(unparse(system := spec_of(text).system)).system == system
    run = model_of(text).simulate(until=1, every=1)
    assert run["seen"][0] == approx(START[INDICES[index]])
    assert run[f"X[{index}]"][0] == approx(START[INDICES[index]] if "site" in index else START[6])
    assert run["X"][-1] == approx(after_hopping(INDICES[index]), rel=1e-5)
    assert run["hop"][0] == approx(START)


@pytest.mark.parametrize("index", INDICES)
def test_an_index_in_an_origin_and_in_an_event(index):
    taken = np.bincount(INDICES[index], minlength=12) if "site" in index else SITES == 6
    text = f"{HEAD}compartment D | out: X[{index}] -> D : X[{index}]"
    assert not diagnostics_of(text)
    assert spec_of(unparse(system := spec_of(text).system)).system == system
    assert model_of(text).simulate(until=1)["X"][-1] == approx(START * np.exp(-1.0 * taken), rel=1e-4, abs=1e-5)
    run = model_of(f"{HEAD}at 0.5 : X -> [{index}] : 1 per capita").simulate(until=1)
    assert run["X"][-1] == approx(np.bincount(INDICES[index], START, 12))


@pytest.mark.parametrize("index", ["mod(site + 1, 12)", "11 - site"])
@pytest.mark.parametrize("how", [{"engine": "native"}, {"method": "gillespie"}, {"method": "tau", "dt": 0.01}])
def test_each_engine_follows_an_index(index, how):
    model = model_of(f"{HEAD}hop: X -> [{index}] : X*X[{index}]/X[{index}]".replace("10 + site^2", "20*(10 + site^2)"))
    run = model.simulate(until=1, every=1, **how, **({"seed": 1} if "method" in how else {}))
    expected = 20 * after_hopping(INDICES[index])
    assert (abs(run["X"].reshape(-1, 12)[-1] - expected) < (4 * np.sqrt(expected) if "method" in how else 1e-2)).all()
    assert run["sum(X)"].flat[-1] == approx(20 * START.sum())
    assert run["sum(cumulative(hop))"].flat[-1] == approx(20 * START.sum(), rel=0.03)


def test_the_incidence_of_a_flow_counts_all_its_cases():
    run = model_of(f"{HEAD}compartment Y[site] | X -> Y[mod(site + 1, 12)] : X").simulate(until=1, every=1)
    assert run["incidence(X_to_Y)"][-1] == approx(START * (1 - np.exp(-1)), rel=1e-5)
    assert run["cumulative(X_to_Y[mod(site - 1, 12)])"][-1] == approx(run["Y"][-1], rel=1e-5)


@pytest.mark.parametrize(
    ("stay", "moved"), [("after 2 in 3 stages", gamma.cdf(3, 3, scale=2 / 3)), ("after exactly 2", 1)]
)
@pytest.mark.parametrize("index", ["mod(site + 1, 12)", "11 - site"])
@pytest.mark.parametrize("share", [1, 0.3])
def test_an_index_after_a_stay_and_in_a_branch(stay, moved, index, share):
    branch = " with 0.3 or D" * (share < 1)
    text = f"{HEAD}compartment Y[site], D | X -> Y[{index}]{branch} : {stay} | conserve sum(X + Y) + D"
    assert spec_of(unparse(system := spec_of(text).system)).system == system
    run = model_of(text).simulate(until=3, every=3)
    assert run["Y"][-1][INDICES[index]] == approx(START * moved * share, rel=1e-5)
    assert run["cumulative(X_to_Y)"][-1] == approx(START * moved * share, rel=1e-5)


@pytest.mark.parametrize("index", ["mod(site + 1, 12)", "0 if site == 11 else site + 1"])
def test_exact_stays_turn_a_ring(index):
    run = model_of(f"{HEAD}X -> [{index}] : after exactly 2").simulate(until=5, every=5)
    assert run["X"][-1] == approx(np.roll(START, 2))


def test_an_index_that_reads_a_cycle_is_refused():
    assert "E214" in [each.code for each in diagnostics_of(f"{HEAD}let a = b, b = a | X -> [a] : X")]


def test_a_long_ring_has_the_code_and_the_flows_of_a_short_one():
    def ring(n):
        near = f"X[mod(site - 1, {n})]"
        return spec_of(f"group site = 0..{n - 1} | compartment X[site] = 1 | X -> [mod(site + 1, {n})] : X*{near}")

    short, long = ring(10), ring(10_000)
    assert total_size(long.system.flows) == 20_000
    lengths = [module_text(spec.system, spec.source).count("\n") for spec in (short, long)]
    assert lengths[0] == lengths[1]


@pytest.mark.parametrize("target", ["[here = home]", "X[here = home]", "X[home, home]"])
def test_commuters_return_home(target):
    text = f"{COMMUTERS}X -> {target} : X | conserve sum(X[home, j] for j in here)"
    system = spec_of(text).system
    assert total_size(system.flows) == 9
    assert spec_of(unparse(system)).system == system
    away = 10 * np.exp(-1)
    assert model_of(text).simulate(until=1)["X"][-1] == approx(away + np.eye(3) * (120 - 3 * away), rel=1e-5)


def test_the_diagonal_can_be_read_set_and_left(folder):
    text = f"{COMMUTERS}X[here = home] -> [here = j] : X for j in here"
    run = model_of(text).simulate({"X[here = home]": [1, 2, 3]}, until=1)
    assert run["X[here = home]"][0].tolist() == [1, 2, 3]
    assert run["X[here = home]"][-1] == approx(np.array([1, 2, 3]) * np.exp(-2), rel=1e-5)
    (folder / "m.epi").write_text(text.replace(" | ", "\n"))
    status, out, _ = command('run m.epi --until 1 --set "X[here = home]=7" --columns "X[b, b]" -o -')
    assert (status, out.splitlines()[1]) == (0, "0.0,7.0")


def test_items_that_name_their_groups_may_stand_in_any_order():
    text = f"{COMMUTERS}X -> : X[here, home]"
    assert spec_of(text).system == spec_of(f"{COMMUTERS}X -> : X").system


@pytest.mark.parametrize("size", [3, 7])
def test_groups_are_matched_by_label(size):
    labels = list("abcdefg"[:size])
    text = (
        f"group home = {', '.join(labels)} | group here = work, {', '.join(labels[::-1])} | "
        f"compartment X[here] = {list(range(size + 1))}, Y[home] = X[home] | Y -> X[here = home] : Y*(home != a)"
    )
    assert spec_of(unparse(system := spec_of(text).system)).system == system
    run = model_of(text).simulate(until=1)
    assert run["Y"][0].tolist() == list(range(size, 0, -1))
    assert run["X[b]"][-1] == approx((size - 1) * (2 - np.exp(-1)), rel=1e-5)
    assert run["sum(home == here)"][0] == size


def test_an_index_may_read_lets_functions_and_loops():
    text = (
        f"{HEAD}group k = 0..2 | let shift = 2, partner[site] = 11 - site | function next(s) = mod(s + 1, 12) | "
        "let a[site] = X[site + shift], b[site] = X[partner], c[site] = X[next(site)], d[k] = X[2*k] | "
        "let e[site] = sum(X[site - j] for j in k), f[site] = X[2*site] if site < 6 else -1 | X -> : X"
    )
    run = model_of(text).simulate(until=1)
    assert run["a"][0].tolist() == [*START[2:], 0, 0]
    assert run["b"][0].tolist() == START[::-1].tolist()
    assert run["c"][0].tolist() == np.roll(START, -1).tolist()
    assert run["d"][0].tolist() == START[:6:2].tolist()
    assert run["e"][0].tolist() == np.convolve(START, [1, 1, 1])[:12].tolist()
    assert run["f"][0].tolist() == [*START[::2], *[-1] * 6]
    assert run["X[next(partner)]"][0].tolist() == START[(12 - SITES) % 12].tolist()


def test_a_torus_computes_two_indices():
    text = "group x = 0..3 | group y = 1..3 | compartment X[x, y] = 3*x + y | "
    run = model_of(text + "at 1 : X -> [mod(y, 3) + 1, mod(x - 1, 4)] : X").simulate(until=1)
    assert run["X"][-1].tolist() == np.roll(run["X"][0], (-1, 1), (0, 1)).tolist()


def test_an_earlier_value_may_compute_its_index():
    run = model_of(f"{HEAD}let seen[site] = X[mod(site + 1, 12)](t - 1) | X -> : X").simulate(until=2)
    assert run["seen"][-1] == approx(np.roll(START, -1) * np.exp(-1), rel=1e-4)


def test_a_condition_in_the_rate_keeps_a_target_within_its_group():
    run = model_of(f"{HEAD}at 1 : X -> [2*site] : X if site < 6 else 0").simulate(until=1)
    assert run["X"][-1] == approx(np.bincount(np.where(SITES < 6, 2 * SITES, SITES), START))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("X -> [mod(site + 1, 13)] : X", "is 12 where `site` is 11, which is not an element"),
        ("let a[site] = X[site/2]", "is 0.5 where `site` is 1"),
        ("let a[site] = X[1/site]", "is inf where `site` is 0"),
        ("let a[site] = X[2*site] if X > 0 else 0", "is 12 where `site` is 6"),
        ("let a = X[-1]", "`-1` is not an element"),
        ("parameter k = 1 | let j = k, a[site] = X[site + j]", "cannot use `k`, since a run can set a parameter"),
        ("let a[site] = X[floor(t)]", "cannot use `t`"),
        ("let a[site] = X[X]", "cannot use `X`"),
        ("time in days | let a[site] = X[site + 1 year]", "is 365 where `site` is 0"),
        ("at 1 : X[11 - site] = 0", "could name one element twice"),
        ("group g = u, v | compartment Y[g] | Y -> [mod(g + 1, 2)] : Y", "can only be shifted or chosen"),
        ("group g = 0..11 | compartment Y[site, g] | let a[site, g] = Y[mod(site + g, 12)]", "could pick in both"),
    ],
)
def test_an_index_that_is_no_element_is_refused(line, words):
    error = only_error(HEAD + line)
    assert error.code == "E214"
    assert words in error.message


def test_a_run_sets_an_element_by_a_computed_index():
    model = model_of(f"{HEAD}X -> : X")
    assert model.simulate({"X[mod(13, 12)]": 5}, until=1)["X[1]"][0] == 5
    with pytest.raises(compartmentc.OptionError):
        model.simulate({"X[11 - site]": 5}, until=1)


def test_the_checks_see_through_an_index():
    assert only_error(f"{HEAD}X -> [mod(site + 1, 12)] : X | conserve sum(site*X)").code == "E301"
    assert not diagnostics_of(f"{HEAD}X -> [11 - site] : X | conserve X + X[11 - site]")
    assert [each.code for each in diagnostics_of(f"{HEAD}X -> [11 - site] : X[11 - site]")] == ["W303"]
    units = "time in days | parameter d[site] = 2 days | X -> : X*d[mod(site + 1, 12)]"
    assert [each.code for each in diagnostics_of(HEAD + units)] == ["W304"]
