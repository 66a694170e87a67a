import math

import numpy as np
import pytest

import compartmentc
from tests.helpers import command, on_each_back_end
from tests.sbml.building import Sbml, decay, saved, spec_text

pytestmark = pytest.mark.usefixtures("folder")
T = np.arange(5.0)


def close(got, wanted):
    np.testing.assert_allclose(got, np.broadcast_to(wanted, np.shape(got)), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)])
@pytest.mark.parametrize("size", [1, 2.5])
def test_a_species_is_a_concentration_and_a_reaction_moves_amounts(level, size):
    result = decay(size=size, level=level).run()
    close(result["A"], 3 * np.exp(-T / 2))
    close(result["loss"], size * 1.5 * np.exp(-T / 2))
    close(result["c"], size)


def test_a_species_with_only_substance_units_is_an_amount():
    model = Sbml(size=4).species("A", initialConcentration=3, hasOnlySubstanceUnits=True).reaction("r", "A ->", "A")
    close(model.run()["A"], 12 * np.exp(-T))


def test_the_size_of_a_compartment_can_be_set_unless_the_formulas_leave_it_out():
    model = Sbml(size=2).species("A", initialAmount=6).reaction("r", "A ->", "A")
    close(model.run({"c": 3})["A"], 2 * np.exp(-T / 3))
    with pytest.raises(compartmentc.OptionError, match="cannot be set"):
        decay().run({"c": 3})


def test_a_compartment_that_follows_a_reacting_species_dilutes_the_others():
    model = Sbml().species("X", initialConcentration=6, boundaryCondition=True)
    model.species("N", initialAmount=2, hasOnlySubstanceUnits=True).reaction("r", "-> N", "1").always("c", "N")
    close(model.run()["X"], 12 / (2 + T))


def test_an_event_that_resizes_a_compartment_keeps_the_amounts_in_it():
    model = Sbml(size=2).species("A", initialConcentration=6).species("B", initialConcentration=0).rate("B", "1")
    result = model.event("time >= 1.5", c="4").run()
    close(result["A"], [6, 6, 3, 3, 3])
    close(result["B"], [0, 1, 1.25, 2.25, 3.25])


def test_a_local_parameter_hides_a_global_one_and_can_be_set():
    model = Sbml().species("A", initialAmount=1).parameters(k=9).reaction("r", "A ->", "k*A", k=1)
    close(model.run()["A"], np.exp(-T))
    close(model.run({"r_k": 2})["A"], np.exp(-2 * T))


def test_any_constant_stoichiometry():
    model = decay().species("B", initialAmount=0).species("C", initialAmount=0).species("D", initialAmount=0)
    model.reaction("r", "-2 B -> 0.25 C + n D", "1").parameters(m=3).initially("n", "m/2")
    result = model.run({"m": 5})
    close([result["B"], result["C"], result["D"], result["n"]], [2 * T, T / 4, 2.5 * T, 2.5 + 0 * T])


def test_a_conversion_factor_of_a_species_beats_that_of_the_model():
    model = Sbml().species("A", initialAmount=0).species("B", initialAmount=0, conversionFactor="own")
    model.parameters(own=3, shared=2).reaction("r", "-> A + B", "1").model.setConversionFactor("shared")
    result = model.run({"own": 5})
    close([result["A"], result["B"]], [2 * T, 5 * T])


def test_a_reversible_reaction_has_the_noise_of_both_ways():
    model = Sbml().species("A", initialAmount=100).species("B", initialAmount=0)
    model.reaction("r", "A -> B", "c*(3*A - B)", reversible=True)
    result = model.run()
    close(result["B"], 75 * (1 - np.exp(-4 * T)))
    close(result["r"], result["3*A - B"])
    ends = model.run(method="gillespie", runs=400, seed=1)["B"][:, -1]
    assert ends.mean() == pytest.approx(75, abs=1)
    assert ends.var() == pytest.approx(100 * 0.75 * 0.25, rel=0.3)


def test_a_difference_that_is_no_reverse_rate_stays_one_flow():
    model = decay().species("B", initialAmount=0).reaction("r", "A -> B", "(1 - k)*A", reversible=True)
    assert model.imported().flows == ("loss", "r")


def test_initial_assignments_read_the_start_of_what_varies():
    model = decay().parameters(twice=None, clock=None, first=None).always("twice", "2*A + clock")
    result = model.always("clock", "cos(time)").initially("first", "twice + loss").run({"A_initial": 5})
    close(result["first"], 11 + 2.5)
    close(result["twice"], 10 * np.exp(-T / 2) + np.cos(T))


def test_what_may_go_negative_is_no_population():
    model = (
        decay().species("drained", initialAmount=1).species("fed", initialAmount=0).species("debt", initialAmount=-1)
    )
    model.reaction("out", "drained ->", "1").reaction("on", "-> fed", "drained").rate("debt", "-debt")
    model.parameters(level=1).rate("level", "-level")
    with pytest.warns(compartmentc.ModelWarning, match="`drained` and `fed` may go negative"):
        imported = compartmentc.import_sbml(model.saved())
    assert (imported.compartments, imported.variables) == (("A",), ("drained", "fed", "debt", "level"))
    result = imported.simulate(until=4, every=1)
    close([result["drained"], result["fed"], result["debt"]], [1 - T, T - T**2 / 2, -np.exp(-T)])


def test_reserved_ids_get_an_underscore_and_other_words_stay():
    words = ["t", "t_", "if", "per", "lambda", "exp", "model", "at", "day", "np"]
    model = Sbml().parameters(**dict.fromkeys(words, 2.0)).species("when", initialAmount=0)
    model.reaction("after", "-> when", "*".join(words))
    result = model.run({"t__": 3})
    close([result["t__"], result["t_"], result["if_"], result["after_"]], np.c_[[3, 2, 2, 1536]])
    close(result["when"], 1536 * T)


def test_an_id_pi_is_not_the_constant():
    model = Sbml().parameters(three=3, x=None).always("x", "pi + three")
    result = compartmentc.import_sbml(saved(model.text.replace("three", "pi"))).simulate(until=1)
    close(result["x"], math.pi + 3)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        *((f"rem({a}, {b})", math.fmod(a, b)) for a in (7, -7) for b in (3, -3)),
        *((f"quotient({a}, 2)", math.trunc(a / 2)) for a in (7, -7)),
        ("root(3, 27) + sqrt(16) + log(2, 8) + log10(100) + ln(exponentiale)", 13),
        ("sech(1) + csch(1) + coth(1)", 1 / math.cosh(1) + 1 / math.sinh(1) + 1 / math.tanh(1)),
        ("arcsec(2) + arccot(-1) + arccoth(2)", math.pi / 3 - math.pi / 4 + math.log(3) / 2),
        ("xor(true, true, true) + 2*xor(3, 5) + 4*implies(false, false) + 8*lt(1, 2, 2)", 5),
        ("1/2/2020 + (-2)^2 - 2^2", 1 / 4040),
        ("plus() + times() + max(4) + factorial(5)", 125),
        ("piecewise(1, false, 2, true, 3, true)", 2),
        ("6.02214179e23/avogadro + piecewise(1, 1e300 < INF, 0)", 2),
    ],
)
def test_mathml(formula, value):
    close(Sbml().parameters(x=None).always("x", formula).run()["x"], value)


def test_long_sums_and_long_piecewise():
    pieces = ", ".join(f"{k}*y, time < {k}" for k in range(1, 500))
    model = Sbml().parameters(x=None, y=1, z=None).always("x", f"piecewise({pieces}, 0)")
    result = model.always("z", " + ".join(["y"] * 3000)).run(until=499)
    close(result["x"], [*range(1, 500), 0])
    close(result["z"], 3000)


def test_functions_are_written_out_without_capturing_names():
    model = Sbml().function("f", "lambda(x, y, x - 2*y)").function("g", "lambda(y, x, f(y, x)^2)")
    close(model.parameters(x=5, y=1, z=None).always("z", "g(x + 1, y)").run()["z"], 16)


def test_a_missing_value_must_be_set_only_if_it_is_used():
    model = Sbml().parameters(k=None, spare=None, x=1).rate("x", "k")
    with pytest.warns(compartmentc.ModelWarning, match="no value for `k`"):
        imported = compartmentc.import_sbml(model.saved())
    with pytest.raises(compartmentc.OptionError, match="`k` has no default"):
        imported.simulate(until=1)
    close(imported.simulate({"k": 2}, until=4, every=1)["x"], 1 + 2 * T)


@on_each_back_end
@pytest.mark.parametrize("at_start", [False, True])
def test_a_trigger_that_holds_at_the_start(how, at_start):
    model = Sbml().parameters(n=0).event("cos(2*time) > 0", at_start=at_start, n="n + 1")
    close(model.run(**how)["n"], at_start + np.array([0, 0, 0, 1, 1]))


@pytest.mark.parametrize(("trigger_values", "ends"), [(True, [2, 1]), (False, [2, 2])])
def test_events_at_one_time_read_the_state_that_sbml_says(trigger_values, ends):
    model = Sbml().parameters(x=1, y=2).event("time >= 1.5", x="y")
    result = model.event("time >= 1.5", trigger_values=trigger_values, y="x").run()
    assert [result["x"][-1], result["y"][-1]] == ends


@pytest.mark.parametrize(("persistent", "first_sets", "n"), [(True, "1", 1), (False, "1", 0), (False, "-1", 1)])
def test_an_event_that_is_not_persistent_can_be_called_off(persistent, first_sets, n):
    model = Sbml().parameters(x=0, n=0).event("time > 1.5", x=first_sets)
    assert model.event("time > 1.5 && x < 1", persistent=persistent, n="1").run()["n"][-1] == n


@pytest.mark.parametrize(("when", "fires"), [(1.3, 1), (0, 0), (-1, 0)])
def test_a_trigger_at_an_instant(when, fires):
    assert Sbml().parameters(T=2, n=0).event("time == T", n="1").run({"T": when})["n"][-1] == fires


def test_names_and_notes_stay_text():
    model = decay()
    model.model.setName('The "flu" ＂model＂\ncompartment Z = 1')
    model.model.getSpecies(0).setName("Ärzte\u2028compartment Y = 1 # ✅")
    model.model.setNotes('<p xmlns="http://www.w3.org/1999/xhtml">R &lt; 1\nA -&gt; : 5</p>')
    imported = model.imported()
    assert (imported.compartments, imported.flows) == (("A",), ("loss",))
    assert imported.title == "The 'flu' 'model' compartment Z = 1"
    assert 'compartment A = 3 "Ärzte compartment Y = 1 # ✅"\n' in spec_text()
    assert "# R < 1 A -> : 5\n" in spec_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encodings(encoding):
    model = decay()
    model.model.setName("Müller")
    assert compartmentc.import_sbml(saved(model.text.replace("UTF-8", encoding), encoding)).title == "Müller"


def test_the_commands():
    decay().saved()
    assert command("import model.xml -o model.epi") == (0, "wrote model.epi\n", "")
    assert command("import model.xml -o -").out == spec_text()
    assert "loss: A -> : k*A\n" in spec_text()
    assert command("export model.epi -o -").out == compartmentc.load("model.epi").export()
    for mixed_up in ("import model.xml -o model.xml", "export model.epi -o other.epi"):
        assert command(mixed_up).status == 2
