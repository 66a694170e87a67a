"""What a fit refuses, doubts and writes."""

import json
import pickle
import warnings
from datetime import date

import numpy as np
import pandas
import pytest
from pytest import approx

import compartmentc
from benchmarks.fitting import DATA, IN_BED, POISSON
from compartmentc import CompartmentcError, ModelWarning
from tests.helpers import command, lines, model_of, only_error

DECAY = "time in days from 2021-03-01 | compartment X = 100 | parameter k = 1 | out: X -> : k*X | estimate k | "
HALVING = "t,y\n1,50\n2,25\n"


def fitted(folder, spec, data, flags=""):
    (folder / "m.epi").write_text(lines(spec))
    (folder / "d.csv").write_text(data)
    return command(f"fit m.epi d.csv {flags}")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("observe y ~ poison(X)", "did you mean `poisson`"),
        ("observe y ~ normal(X)", "normal(mean, sd)"),
        ("observe y = poisson(X)", "observe cases ~"),
        ("observe y ~ poisson(X) | observe Y ~ poisson(X)", "observed twice"),
        ("group g = a, b | let Z[g] = X | observe y ~ poisson(Z)", "sum(Z)"),
        ("estimate X", "compartment X = X0"),
        ("estimate k", "estimated twice"),
        ("parameter a | estimate a ~ normal(1, 0)", "`sd` of this prior must be above 0"),
        ("parameter a | estimate a ~ normal(-1, 1)", "-inf..inf"),
        ("parameter a | estimate a ~ beta(1, 1) in 2..3", "no chance"),
        ("parameter a | estimate a in 0..k", "`k`, which is estimated"),
        ("parameter a | estimate a in 0..X", "changes during a run"),
    ],
)
def test_mistakes_in_a_spec(line, words):
    assert words in str(only_error(DECAY + line))


def test_the_new_words_are_still_names():
    model = model_of("compartment observe = 1, estimate | observe -> estimate : observe")
    assert model.simulate(until=1)["observe"][-1] == approx(np.exp(-1))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("t,y\n1,50\n2,-3\n", "row 3, column 2: `-3` is negative"),
        ("t,y\n1,50.5\n2,3\n", "row 2, column 2: `50.5` is not a whole number"),
        ("t,why\n1,50\n", "no column `y`"),
        ("t,y\n1,50\n2,3\n1,\n", "row 4, column 1: the time `1` is also in row 2"),
        ("date,y\n2021-03-02,50\n2021-02-27,3\n", "row 3, column 1: `2021-02-27` comes before the start"),
        ("date,y\n02/03/2021,50\n", '`--dates "day-first"`'),
        ("t,y\n1,\n2,NA\n", "holds no numbers"),
        ("t,y\n0,5\n1,50\n", "row 2, column 2: `5` cannot come from `poisson(mean = 0)`"),
    ],
)
def test_bad_data(data, words, folder):
    status, out, err = fitted(folder, DECAY + "observe y ~ poisson(incidence(out))", data)
    assert (status, out) == (1, "")
    assert words in err


def test_one_series_is_not_taken_for_the_times_of_another(folder):
    assert (
        "no column of times"
        in fitted(folder, DECAY + "observe y ~ poisson(X) | observe z ~ poisson(X)", "z,y\n1,2\n").err
    )


@pytest.mark.parametrize(
    "flags",
    [
        "--draws x.csv",
        "--until 5",
        "-o d.csv",
        "--steps 50",
        "--mcmc --draws d.csv",
        "--method gillespie",
        "--starts 0",
    ],
)
def test_wrong_calls(flags, folder):
    assert fitted(folder, DECAY + "observe y ~ poisson(X)", HALVING, flags)[:2] == (2, "")


def test_frames():
    model = model_of(DECAY + "observe y ~ poisson(X)")
    frame = pandas.DataFrame({"y": [25, None, 50]}, pandas.to_datetime(["2021-03-03", "2021-03-09", "2021-03-02"]))
    columns = {"when": [date(2021, 3, 2), date(2021, 3, 3)], "y": np.array([50, 25])}
    for data in (frame, frame["y"], frame.astype("Int64").reset_index(names="date"), columns):
        assert model.fit(data).values["k"] == approx(np.log(2), rel=1e-4)
    with pytest.raises(CompartmentcError, match=r"row 0, column 2: `-25\.0` is negative"):
        model.fit(-frame.iloc[:2])


def test_early_growth_settles_only_a_difference():
    spec = POISSON.replace("762", "1e7").replace("763", "1e7") + "\nlet r = beta - gamma\nlet R0 = beta/gamma"
    with warnings.catch_warnings(record=True, action="always"):
        fit = model_of(spec).fit({"day": [1, 2, 3, 4, 5], "in_bed": IN_BED[:5]})
    assert any("cannot tell `beta` and `gamma` apart" in each.message for each in fit.diagnostics)
    assert 1.05 < fit.estimates["r"].low < fit.estimates["r"].high < 1.12
    assert fit.estimates["R0"].high == np.inf


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("parameter a = 2 | observe y ~ poisson(X + a*(t > 9)) | estimate a", "say nothing about `a`"),
        ("parameter a = 2 | observe y ~ negative_binomial(X, a) | estimate a", "`a` grows without bound"),
        ("parameter a = 0.5 | observe y ~ poisson(a*X) | estimate a in 0..0.6", "`a` sits on its bound, 0.6"),
    ],
)
def test_doubts(more, words):
    with pytest.warns(ModelWarning, match=words):
        model_of(DECAY + more).fit({"t": [0, 1, 2, 3], "y": [100, 50, 25, 12]})


def test_the_fitted_spec_keeps_its_comments_and_its_files(folder):
    spec = "# Decay\ngroup g = a, b\ncompartment X[g] = table('x.csv')  # start\n"
    spec += "parameter k[g] = [1,  # first\n 1], m, c=2 # rates"
    spec += "\nX -> : (k + m)*X*c\nobserve y ~ poisson(X[a])\nestimate k[a]\n"
    (folder / "x.csv").write_text("100\n7\n")
    (folder / "out").mkdir()
    assert fitted(folder, spec, HALVING, "--set m=0 --set c=1 -o out/fitted.epi").status == 0
    text = (folder / "out/fitted.epi").read_text()
    assert all(comment in text for comment in ("# Decay", "# start", "# first", "m = 0, c=1 # rates"))
    assert compartmentc.load("out/fitted.epi").simulate(times=[1])["X"][0] == approx([50, 7 / np.e], rel=1e-4)


def test_draws_feed_a_forecast(folder):
    out = fitted(folder, DECAY + "observe y ~ poisson(X)", HALVING, "--mcmc --seed 1 --draws k.csv --json").out
    found = json.loads(out)["estimates"]["k"]
    finals = json.loads(command("sweep m.epi --table k.csv --until 3 --json").out)["final"]["X"]
    assert np.quantile(finals, [0.975, 0.025]) == approx(
        100 * np.exp([-3 * found["low"], -3 * found["high"]]), rel=0.06
    )


def test_the_plot_and_pickling(folder):
    fit = pickle.loads(pickle.dumps(model_of(POISSON).fit(DATA)))
    upper, lower = fit.plot(until=20, file="fit.png").axes
    mean = model_of(POISSON).simulate(fit.values, times=np.arange(1, 15))["I"]
    assert lower.lines[-1].get_ydata() == approx((IN_BED - mean) / np.sqrt(mean), abs=1e-4)
    assert upper.lines[1].get_xdata()[-1] == 20
    assert upper.dataLim.y1 == approx(mean.max() + 2.1 * np.sqrt(mean.max()), rel=0.03)


@pytest.mark.parametrize("last_line", ["", " | simulate start = 0, until = 9  # kept"])
def test_the_fitted_spec_keeps_the_start(last_line, folder):
    fitted(folder, DECAY + "observe y ~ poisson(X)" + last_line, "t,y\n1,25\n", "--start -1 -o f.epi")
    assert compartmentc.load("f.epi").simulate(times=[1])["X"] == approx(25, rel=1e-4)


@pytest.mark.parametrize(
    ("days", "step", "words"), [(range(1, 13), 1, "never falls"), ([*range(1, 12), 13], -1, "row 11, column 2 counts")]
)
def test_notes_on_counting(days, step, words):
    fit = model_of(DECAY + "observe y ~ poisson(incidence(out))").fit({"t": days, "y": range(1, 13)[::step]})
    assert any(words in note for note in fit.notes)
