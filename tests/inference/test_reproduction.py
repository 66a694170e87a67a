"""R over time from a fit, against its formula on SciPy's solutions."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from benchmarks.fitting import DATA, POISSON
from compartmentc import OptionError
from compartmentc.ir.clock import Clock
from compartmentc.views.fit import Fit
from compartmentc.views.reproduction import band_as_json, band_as_text
from tests.helpers import model_of


def exact(beta, gamma, times):
    def slope(t, y):
        return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]]

    return beta / gamma * solve_ivp(slope, (0, times[-1]), [762, 1], t_eval=times, rtol=1e-9).y[0] / 763


@pytest.fixture(scope="module")
def school():
    return model_of(POISSON + "\nlet ratio = beta/gamma").fit(DATA)


def test_the_curve_and_its_band(school):
    band = school.reproduction_number()
    assert band.t == approx(np.arange(1, 15))
    assert band.value == approx(exact(school.values["beta"], school.values["gamma"], band.t), rel=1e-4)
    start, ratio = school.reproduction_number([0, 5]), school.estimates["ratio"]
    assert (start.low[0], start.high[0]) == approx((ratio.low * 762 / 763, ratio.high * 762 / 763), rel=0.003)


def test_the_band_of_draws(school):
    x, times = np.random.default_rng(0).uniform([1.5, 0.4], [1.9, 0.6], (12, 2)), [2.0, 6.0]
    band = Fit(school._outcome._replace(draws=np.log(x), extremes=())).reproduction_number(times)
    wanted = np.quantile([exact(*each, times) for each in x], [0.5, 0.025, 0.975], axis=0)
    assert np.array(band[1:]) == approx(wanted, rel=1e-4)


def test_text_json_and_plot(school):
    band = school.reproduction_number()
    assert band_as_text(band, Clock()).splitlines()[-1].split()[:2] == ["14", f"{band.value[-1]:.3f}"]
    assert band_as_json(band, Clock())[0] == {name: each[0] for name, each in band._asdict().items()}
    assert school.plot("r").axes[0].lines[0].get_ydata()[-1] == approx(band.value[-1], rel=1e-4)
    with pytest.raises(OptionError, match="no plot `R0`"):
        school.plot("R0")


def test_a_model_without_infection():
    model = model_of("compartment X = 9 | parameter k = 1 | X -> : k*X | observe y ~ poisson(X) | estimate k")
    with pytest.raises(OptionError, match="no reproduction number"):
        model.fit({"t": [1, 2], "y": [5, 2]}, intervals=False).reproduction_number()
