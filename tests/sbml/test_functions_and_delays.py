"""Import of function definitions, of `delay`, and of events with a delay. Expected values are closed forms."""

import numpy as np
import pytest

import compartmentc
from tests.sbml.building import Sbml, decay, saved, spec_text
from tests.sbml.test_import import T, close

pytestmark = pytest.mark.usefixtures("folder")


def clock(**others):
    """`x` is the time from the start on, and 0 before it."""
    return Sbml().parameters(x=0, **others).rate("x", "1")


def ends(model, *names, until=10):
    result = model.run(until=until)
    return [result[name][-1] for name in names]


def test_functions_stay_functions():
    model = clock(y=None, n=0).function("twice", "lambda(x, 2*x)").function("more", "lambda(x, y, twice(x) + y)")
    model.function("five", "lambda(5)").function("spare", "lambda(a, b, a)").function("over", "lambda(a, b, a > b)")
    result = model.always("y", "more(twice(x), five())").event("over(x, 2.5)", n="1").run()
    close([result["y"], result["n"]], [4 * T + 5, T > 2.5])
    lines = ["function more(x, y) = twice(x) + y", "function five() = 5", "function spare(a, b) = a"]
    assert {*lines, "let y = more(twice(x), five())"} <= set(spec_text().splitlines())
    assert "when over(x, 2.5) after start" in spec_text()


@pytest.mark.parametrize("name", ["sum", "steps", "round", "ln", "t", "after", "incidence", "pi", "when", "function"])
def test_a_function_or_an_argument_may_have_any_name(name):
    model = clock(y=None).function("NAME", "lambda(a, 3*a)").function("g", "lambda(ARG, ARG*pi + NAME(ARG))")
    text = model.always("y", "g(x)").text.replace("NAME", name).replace("ARG", name)
    close(compartmentc.import_sbml(saved(text), "model.epi").simulate(until=4, every=1)["y"], (np.pi + 3) * T)
    assert spec_text().count("\nfunction ") == 2


def test_a_function_that_reads_more_than_its_arguments_is_written_out():
    model = clock(y=None, first=None).function("f", "lambda(a, a*(time + 1))").function("g", "lambda(a, f(a))")
    result = model.always("y", "g(2)").initially("first", "g(3)").run()
    close([result["y"], result["first"]], [2 * T + 2, 3 + 0 * T])


def test_a_function_that_nothing_calls_is_no_reason_to_refuse():
    close(decay().function("f", "lambda(a, rateOf(a))").function("g", "lambda(a, g(a))").run()["A"], 3 * np.exp(-T / 2))


def test_a_deep_nest_of_calls():
    model = clock(y=None).function("next", "lambda(a, a + 1)").always("y", "next(" * 40 + "x" + ")" * 40)
    close(model.run()["y"], T + 40)


def test_a_reversible_law_in_a_function_is_a_flow_each_way():
    model = Sbml(size=2).species("A", initialAmount=9).species("B", initialAmount=0)
    model.function("law", "lambda(a, b, 2*(3*a - b))").reaction("r", "A -> B", "c*law(A, B)", reversible=True)
    assert model.imported().flows == ("r_forward", "r_back")


def past(lag):
    return np.maximum(T - lag, 0)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("delay(x, 1.5)", past(1.5)),
        ("delay(x, 0) + delay(x, none)", 2 * T),
        ("delay(x^2 + time, k)", past(0.5) ** 2 + T - 0.5),
        ("delay(k, 1) + delay(3, x)", 3.5),
        ("delay(time, 2)", T - 2),
        ("delay(delay(x, 1), k)", past(1.5)),
        ("delay(square(x), 1) + square(delay(x, 2))", past(1) ** 2 + past(2) ** 2),
        ("before(x)", past(1)),
        ("delay(wave, 1)", np.sin(T - 1)),
        ("delay(piecewise(1, time < -1, 2, time < 1.5, 3), 2)", [1, 2, 2, 2, 3]),
        ("delay(wave + x, time/2 + 1)", np.sin(T / 2 - 1) + past(2) / 2),
        ("delay(x, delay(x, 1))", np.minimum(T, 1)),
    ],
)
def test_delay(formula, wanted):
    model = clock(y=None, k=0.5, none=0, wave=None).always("wave", "sin(time)").function("square", "lambda(a, a^2)")
    close(model.function("before", "lambda(a, delay(a, 1))").always("y", formula).run()["y"], wanted)


def test_a_delay_equation_by_the_method_of_steps():
    model = Sbml().species("A", initialAmount=1).reaction("r", "A ->", "delay(A, 1)")
    close(model.run(until=3)["A"], [1, 0, -1 / 2, -1 / 6])
    assert model.imported().variables == ("A",)


def test_a_delayed_name_is_not_taken_for_a_built_in_function():
    text = clock(NAME=1, y=None).rate("NAME", "2").always("y", "delay(NAME, 1)").text.replace("NAME", "exp")
    close(compartmentc.import_sbml(saved(text)).simulate(until=4, every=1)["y"], 1 + 2 * past(1))


@pytest.mark.parametrize("slope", [0, 1])
def test_an_initial_assignment_holds_before_the_start(slope):
    model = Sbml().parameters(x=None, twin=None, ruled=None, y=None, z=None).initially("x", "2 + sin(time)")
    model.initially("twin", "3*x").always("ruled", "twin + x").always("y", "delay(x, 2.5)")
    result = (model.rate("x", "1") if slope else model).always("z", "delay(ruled, 2.5)").run()
    before = 2 + np.sin(np.minimum(T - 2.5, 0))
    close([result["y"], result["z"]], [before + slope * past(2.5), 4 * before + slope * past(2.5)])


def test_an_initial_assignment_reads_the_time_before_the_start():
    model = clock(ramp=None, old=None, late=None, a=None, b=None, d=None).always("ramp", "10*time + x")
    model.initially("old", "time").rate("old", "5").always("late", "delay(ramp, 1)").initially("a", "delay(ramp, 2)")
    model.initially("b", "delay(late + old, 2) + delay(x, 1)").rate("b", "0").initially("d", "late")
    close(ends(model, "a", "b", "d"), [-20, -32, -10])


@pytest.mark.parametrize(("given", "before"), [("initialAmount", 6 * np.exp(1.5 - T)), ("initialConcentration", 6)])
def test_the_past_of_a_species_in_a_changing_compartment(given, before):
    """Before the start, it keeps whichever of its amount and its concentration the model gives."""
    model = Sbml().species("A", **{given: 6}).parameters(y=None).always("c", "exp(time)")
    close(model.always("y", "delay(A, 1.5)").run()["y"], np.where(T < 1.5, before, 6 * np.exp(1.5 - T)))


def test_delay_in_the_parts_of_an_event():
    model = clock(y=0, z=0).event("delay(x, 1) > 1.5", y="delay(x, 2)")
    model.event("time >= 3", delay="delay(x, 1)", z="time + delay(x, 0.5)")
    result = model.run(until=6)
    close([result["y"], result["z"]], [[0, 0, 0, 0.5, 0.5, 0.5, 0.5], [0, 0, 0, 0, 0, 5.5, 5.5]])


# It rises at 0.5, 1.5 and so on, and falls half a unit later.
PULSES = "sin(2*pi*time) < 0 && time < 2.75"


@pytest.mark.parametrize("delay", ["4", "d", "start", "exactly", "4 + 0*x"])
@pytest.mark.parametrize(("trigger_values", "total", "last"), [(True, 2.5, 2.5), (False, 16.5, 6.5)])
def test_several_firings_are_pending(delay, trigger_values, total, last):
    model = clock(total=0, last=0, d=4, start=4, exactly=4)
    model.event(PULSES, delay=delay, trigger_values=trigger_values, total="total + x", last="time")
    result = model.run(until=7)
    close(result["last"], [0, 0, 0, 0, 0, last - 2, last - 1, last])
    close(result["total"][-1], total)


def test_a_later_trigger_may_fire_first():
    result = clock(y=0).event(PULSES, delay="7 - 2.25*time", y="x").run(until=7)
    close(result["y"], [0, 0, 0, 0, 2.5, 2.5, 1.5, 0.5])


def test_too_many_computed_delays_at_once_stop_the_run():
    model = clock(n=0).event("sin(2*pi*time) < 0", delay="9 + x", n="n + 1")
    with pytest.raises(compartmentc.CompartmentcError, match=r"t = 3\.5.*event_has_over_3_pending"):
        model.run()


def test_places_for_computed_delays_are_used_again():
    model = clock(n=0).event("sin(2*pi*time) < 0", delay="2 + x/1000", trigger_values=False, n="n + 1")
    assert ends(model, "n", until=20) == [18]


@pytest.mark.parametrize("trigger", ["time >= 1.5", "time > 1.5", "time == 1.5", "time >= T", "time == T", "x > 1.5"])
@pytest.mark.parametrize("delay", ["2", "d", "time + 0.5"])
def test_a_timed_trigger(trigger, delay):
    close(clock(y=0, T=1.5, d=2).event(trigger, delay=delay, y="x").run()["y"], [0, 0, 0, 0, 1.5])


@pytest.mark.parametrize("delay", ["2", "2 + x"])
@pytest.mark.parametrize("at_start", [False, True])
def test_a_trigger_that_holds_at_the_start(delay, at_start):
    result = clock(y=0).event("x < 1", at_start=at_start, delay=delay, y="x + 7").run()
    close(result["y"], 7 * at_start * (T >= 2))


@pytest.mark.parametrize("delay", ["none", "0*x"])
def test_a_delay_that_comes_out_as_zero(delay):
    close(clock(n=0, none=0).event(PULSES, delay=delay, n="n + x").run()["n"], [0, 0.5, 2, 4.5, 4.5])


@pytest.mark.parametrize(("delay", "total"), [("0.2", 4.5), ("0.4", 2), ("0.6", 0), ("1.1", 0), ("0.7 - x/5", 4)])
def test_a_trigger_that_is_not_persistent_must_hold_throughout(delay, total):
    close(ends(clock(n=0).event(PULSES, delay=delay, persistent=False, n="n + x"), "n"), [total])


@pytest.mark.parametrize(("trigger", "n"), [("time >= 1 && time < 3", 0), ("time >= 1 && time <= 3", 1)])
def test_a_trigger_that_ends_at_the_time_due(trigger, n):
    assert ends(Sbml().parameters(n=0).event(trigger, delay="2", persistent=False, n="1"), "n") == [n]


@pytest.mark.parametrize(("persistent", "n"), [(True, 1), (False, 0)])
def test_an_event_at_the_time_due_can_call_it_off(persistent, n):
    model = Sbml().parameters(on=1, n=0).event("time >= 3", on="0")
    assert ends(model.event("time >= 1 && on > 0", delay="2", persistent=persistent, n="1"), "n") == [n]


@pytest.mark.parametrize("trigger", ["time >= 1", "x >= 1"])
@pytest.mark.parametrize(("trigger_values", "wanted"), [(True, [1, 1]), (False, [5, 5])])
def test_values_are_taken_before_other_events_at_the_trigger(trigger, trigger_values, wanted):
    model = clock(a=1, b=0, e=0).event(trigger, a="5").event(trigger, delay="2", trigger_values=trigger_values, b="a")
    assert ends(model.event(trigger, delay="1 + x", trigger_values=trigger_values, e="a"), "b", "e") == wanted


def test_an_event_reads_the_state_before_a_firing_at_the_same_time():
    model = clock(a=1, b=0).event("time >= 1", delay="2", a="5").event("time >= 3", b="a")
    assert ends(model, "a", "b") == [5, 1]


def test_a_concentration_from_the_trigger_is_set_in_the_size_at_the_firing():
    model = Sbml(size=1).species("A", initialConcentration=4).rate("c", "1").event("c >= 2", delay="2", A="A")
    close(model.run()["A"][-1], 2 * 4 / 5)
