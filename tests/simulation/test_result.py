import csv
import io
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

import compartmentc
from tests.helpers import SCHOOL, model_of, on_each_back_end

GROUPED = """time in days from 2020-02-24 | group age = child, "65+" | group place = north, south
compartment I[age, place] = [[1, 2], [3, 4]] | parameter gamma[age] = [0.1, 0.2] | I -> : gamma*I"""


@pytest.mark.parametrize("until", [1e-3, 1, 7, 30, 99, 365, 10.5, 12345])
def test_by_default_there_are_100_to_500_rows_and_the_last_is_at_until(until):
    t = model_of("variable x").simulate(until=until).t
    assert 100 <= len(t) <= 500
    assert t[-1] == until


def test_rows_fall_on_round_times():
    assert model_of(SCHOOL).simulate(start=-0.2, until="1 day", every=0.1).t[5] == 0.3


def test_an_option_beats_the_spec():
    model = model_of(SCHOOL + "simulate until = 30, method = euler, dt = 1 hour")
    assert (model.simulate().method, model.simulate(method="AUTO", until=2).t[-1]) == ("euler", 2)


def test_defaults_follow_what_is_set():
    model = model_of(
        "parameter N = 10, R0 = 2, gamma = 1, beta = R0*gamma | compartment S = N - I, I = 1 | S -> I : beta*S"
    )
    result = model.simulate({"I": 4, "gamma": 3}, until=1)
    assert (result["S"][0], result["beta"][0]) == (6, 6)


@pytest.mark.parametrize(
    "values",
    [{"gamma": [0.1, 0.5]}, {"gamma": {"65+": 0.5, "child": 0.1}}, {'gamma["65+"]': 0.5}, {"gamma": "[0.1, 1/2]"}],
)
def test_ways_to_set_a_grouped_parameter(values):
    assert model_of(GROUPED).simulate(values, until=1)["gamma"][0].tolist() == [0.1, 0.5]


@on_each_back_end
def test_incidence_is_integrated(how):
    result = model_of("compartment S = 1 | loss: S -> : S").simulate(until=3, every=1, **how)
    assert result["cumulative(loss)"] == approx(1 - np.exp(-result.t))
    assert result["incidence(loss)"] == approx([0, *-np.diff(np.exp(-result.t))])


def test_incidence_is_right_where_the_states_stand_still():
    result = model_of("compartment S = 1 | let r = 1 + sin(5*t) | birth: -> S : r | S -> : r*S").simulate(
        until=9, every=9
    )
    assert result["incidence(birth)"][-1] == approx(9 + (1 - math.cos(45)) / 5)


def test_peaks_and_crossings_are_located_whatever_the_rows():
    result = model_of("variable x, v = 1 | dx/dt = v | dv/dt = -x").simulate(until=10, every=10)
    assert result.peaks("x") == [approx((math.pi / 2, 1)), approx((2.5 * math.pi, 1))]
    assert result.crossings("x", "v") == approx(math.pi * np.array([0.25, 1.25, 2.25]))
    assert result.crossings("x", 0.5) == approx(math.pi / 6 * np.array([1, 5, 13, 17]))


def test_noise_at_an_equilibrium_is_no_peak():
    result = model_of("compartment S = 499, I = 1 | S -> I : 0.002*S*I | I -> S : 0.25*I").simulate(until=3000)
    assert result.peaks("I") == result.peaks("S") == result.peaks("S + I") == []


def test_a_grouped_result_has_an_axis_for_each_group():
    result = model_of(GROUPED).simulate(until=10, every=5)
    assert result["I"].shape == (3, 2, 2)
    assert result["I[south]"][-1] == approx([2 * math.exp(-1), 4 * math.exp(-2)])
    assert result["I[65+, north]"][0] == 3


def test_csv_and_pandas_hold_the_same_table_at_full_precision():
    pytest.importorskip("pandas")
    result, text = model_of(GROUPED).simulate(until=10, every=5), io.StringIO()
    result.to_csv(text)
    table = {name: cells for name, *cells in zip(*csv.reader(text.getvalue().splitlines()), strict=True)}
    frame = result.to_pandas()
    assert list(table)[:4] == list(frame)[:4] == ["t", "date", "I[child, north]", "I[child, south]"]
    assert table["date"] == frame["date"].astype(str).tolist() == ["2020-02-24", "2020-02-29", "2020-03-05"]
    assert list(map(float, table["I[65+, south]"])) == frame["I[65+, south]"].tolist() == result["I"][:, 1, 1].tolist()


def test_changing_an_array_does_not_change_the_result_or_later_runs():
    model = model_of(SCHOOL)
    result = model.simulate(until=1)
    result.t[:], result["S"][:] = -1, -1
    assert (result.t[0], result["S"][0], model.simulate(until=1).t[0]) == (0, 762, 0)


def test_a_plot_is_labelled_and_shows_totals_or_groups(tmp_path):
    result = model_of(f'model "$5 and $6" | {GROUPED}').simulate(until=10)
    totals, groups = result.plot(file=tmp_path / "a.svg"), result.plot("I", log=True, file=tmp_path / "b.png")
    assert (totals.get_title(), totals.get_xlabel(), totals.lines[0].get_ydata()[0]) == ("$5 and $6", "date", 10)
    assert (groups.get_yscale(), groups.get_legend().get_texts()[3].get_text()) == ("log", "I[65+, south]")
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")


def test_models_and_results_pickle_without_their_files(folder):
    (folder / "sizes.csv").write_text("5\n7\n")
    model = compartmentc.loads('group a = x, y\ncompartment S[a] = table("sizes.csv")\nloss: S -> : S')
    stored = pickle.dumps((model, model.simulate(until=1, engine="native")))
    (folder / "sizes.csv").unlink()
    model, result = pickle.loads(stored)
    assert model.simulate(until=1)["S"][0].tolist() == [5, 7]
    assert result["cumulative(loss)"][-1] == approx(np.array([5, 7]) * (1 - math.exp(-1)))


@pytest.mark.parametrize("engine", ["python", "native"])
def test_threads_may_share_a_model(engine):
    model = model_of("compartment X = 1 | parameter k = 1, end = 1 | X -> : k*X*(t < end) | at end : X = 2*X")
    rates = np.linspace(0.1, 2, 24)

    def final(k):
        return model.simulate({"k": k, "end": k}, until=3, engine=engine)["X"][-1]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(final, rates)) == approx(2 * np.exp(-(rates**2)))


def test_crossings_on_both_sides_of_an_event():
    result = model_of("compartment A = 100, B | A -> B : 0.1*A | at 10 : B -> A : B").simulate(until=20)
    assert result.crossings("A", 50) == approx([10 * math.log(2), 10, 10 + 10 * math.log(2)])
    result = model_of("compartment A | -> A : 1 | when A > 10 : A = 0").simulate(until=24)
    assert result.crossings("A", 5) == approx([5, 10, 15, 20])


def test_the_tiny_steps_after_an_event_make_no_peaks():
    model = model_of("compartment A = 1, B, C | A -> B : 1e6*A | B -> A : 1e6*B | B -> C : 0.1*B | at 7 : C -> A : C")
    assert model.simulate(until=10).peaks("C") == [approx((7, 1 - math.exp(-0.35)))]


def test_the_order_of_the_axes_does_not_depend_on_that_of_the_operands():
    result = model_of(GROUPED + " | parameter w[place] = 1").simulate(until=1)
    assert result["w*I"].tolist() == result["I*w"].tolist() == result["I"].tolist()
    assert list(result.to_pandas("w*I").iloc[0].items())[3] == ("(w*I)[child, south]", 2)


def test_pandas_values_are_taken_by_label():
    pandas, model = pytest.importorskip("pandas"), model_of(GROUPED)
    frame = pandas.DataFrame([[8, 7], [6, 5]], index=["65+", "child"], columns=["south", "north"])
    assert model.simulate({"I": frame}, until=1)["I"][0].tolist() == [[5, 6], [7, 8]]
    assert model.simulate({"gamma": pandas.Series([3, 4])}, until=1)["gamma"][0].tolist() == [3, 4]
    for values, words in ((pandas.Series({"65+": 1, "kid": 2}), "`kid`"), ({"child": 1}, "no value for `65")):
        with pytest.raises(compartmentc.OptionError, match=words):
            model.simulate({"gamma": values}, until=1)


@pytest.mark.parametrize(
    "until", [np.timedelta64(72, "h"), timedelta(days=3), np.datetime64("2020-02-27T00", "ns"), date(2020, 2, 27)]
)
def test_a_time_may_be_a_date_or_a_duration(until):
    assert model_of(GROUPED).simulate(until=until).t[-1] == model_of(GROUPED).simulate(times=[until]).t[0] == 3


def test_a_plot_follows_waves_that_are_shorter_than_the_rows():
    result = model_of("variable x, v = 1 | dx/dt = 2*pi*v | dv/dt = -2*pi*x").simulate(until=100, every=1)
    [line] = result.plot("x").get_lines()
    assert np.abs(result["x"]).max() < 1e-5
    assert line.get_ydata() == approx(np.sin(2 * np.pi * line.get_xdata()), abs=1e-5)
    assert line.get_ydata().max() > 0.99
