"""A sample of what `python -m benchmarks sbml` runs."""

import re
import warnings

import pytest

import compartmentc
from benchmarks.sbml_cases import Case, published_gap, semantic_outcome, stochastic_misses
from tests.helpers import public_data


def cases(suite):
    return [Case(folder) for folder in sorted(public_data(f"sbml/{suite}").iterdir())]


def test_semantic_cases_are_right():
    sample = cases("semantic")[::5]
    assert len(sample) > 100
    assert [case.name for case in sample if semantic_outcome(case) != "right"] == []


def test_a_wrong_number_would_be_seen():
    case = cases("semantic")[0]
    case.expected["S2"][-1] *= 1.01
    assert semantic_outcome(case) == "wrong"


def test_unsupported_cases_are_refused_or_right():
    outcomes = {case.name: semantic_outcome(case) for case in cases("unsupported")}
    assert set(outcomes.values()) == {"refused", "right"}
    delayed = [case.name for case in cases("unsupported") if re.search("<delay|symbols/delay", case.file.read_text())]
    # These also need a package, `rateOf` or varying stoichiometry.
    assert [name for name in delayed if outcomes[name] != "right"] == ["01155", "01400", "01481", "01586"]


@pytest.mark.parametrize("name", ["00001", "00011", "00019", "00028", "00030", "00033", "00037"])
def test_stochastic_cases(name):
    assert stochastic_misses(Case(public_data(f"sbml/stochastic/{name}")), 1000, seed=1).passes_as_written


def test_published_models_agree_with_roadrunner():
    pytest.importorskip("roadrunner")
    files = sorted(public_data("sbml/biomodels").glob("*.xml"))
    assert {file.stem: published_gap(file, until=60) < 1e-5 for file in files} == {file.stem: True for file in files}


def test_published_models_get_only_true_warnings():
    """One has a placeholder for `rateOf`, and one a `gamma` that its recovery does not use."""
    found = {}
    for file in sorted(public_data("sbml/biomodels").glob("*.xml")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", compartmentc.ModelWarning)
            model = compartmentc.import_sbml(file)
            model.simulate(until=60)
        assert model.compartments
        found |= {file.stem[-3:]: [each.message.diagnostic.code for each in caught]} if caught else {}
    assert found == {"956": ["W704"], "963": ["W305"]}
