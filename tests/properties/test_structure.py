from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.helpers import model_of, module_of
from tests.properties.models import models, numbers

FEW = settings(max_examples=settings().max_examples // 2)
# Each statement over groups, and how it reads for the element in age `a` and place `p`.
STATEMENTS = [
    ("S -> I : S*(C @ (I/N))", "S_{a}_{p} -> I_{a}_{p} : S_{a}_{p}*({contacts})"),
    ("S -> I : S*sum(C[age, b]*I[b]/N[b] for b in age)", "S_{a}_{p} -> I_{a}_{p} : S_{a}_{p}*({contacts})"),
    ("S -> I : S*sum(I)/sum(N)", "S_{a}_{p} -> I_{a}_{p} : S_{a}_{p}*({all_I})/({all_N})"),
    ("S -> I : w*S*I[age = 0]", "S_{a}_{p} -> I_{a}_{p} : {w}*S_{a}_{p}*I_0_{p}"),
    ("I -> S : (age + 1) per capita", "I_{a}_{p} -> S_{a}_{p} : ({a} + 1)*I_{a}_{p}"),
    ("I -> D : w*I", "I_{a}_{p} -> D : {w}*I_{a}_{p}"),
    ("S[age] -> S[age + 1] : S/2", "{ageing}"),
    ("I[place] -> I[to] : I*w[to] for to in place", "{migration}"),
    ("at 0.5 : S -> I : S*w/2", "at 0.5 : S_{a}_{p} -> I_{a}_{p} : S_{a}_{p}*{w}/2"),
]


def arrays(*shape):
    return st.lists(numbers(), min_size=int(np.prod(shape)), max_size=int(np.prod(shape))).map(
        lambda values: np.reshape(values, shape)
    )


@st.composite
def grouped_and_by_hand(draw):
    ages, places = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    S, I, C, w = draw(arrays(ages, places)), draw(arrays(ages, places)), draw(arrays(ages, ages)), draw(arrays(places))
    chosen = draw(st.lists(st.sampled_from(STATEMENTS), min_size=1, max_size=4, unique=True))
    grouped = [
        f"group age = 0..{ages - 1} | group place = 0..{places - 1} | let N[age, place] = S + I",
        f"compartment S[age, place] = {S.tolist()}, I[age, place] = {I.tolist()}, D",
        f"parameter C[age, age] = {C.tolist()}, w[place] = {w.tolist()}",
        *(statement for statement, _ in chosen),
    ]
    cells = list(product(range(ages), range(places)))
    by_hand = [f"compartment {name}_{a}_{p} = {x[a, p]}" for name, x in (("S", S), ("I", I)) for a, p in cells]
    for (_, template), (a, p) in product(chosen, cells):
        parts = {
            "contacts": " + ".join(f"{C[a, b]}*I_{b}_{p}/(S_{b}_{p} + I_{b}_{p})" for b in range(ages)),
            "all_I": " + ".join(f"I_{b}_{q}" for b, q in cells),
            "all_N": " + ".join(f"S_{b}_{q} + I_{b}_{q}" for b, q in cells),
            "ageing": f"S_{a}_{p} -> S_{a + 1}_{p} : S_{a}_{p}/2" if a + 1 < ages else "",
            "migration": "\n".join(f"I_{a}_{p} -> I_{a}_{q} : I_{a}_{p}*{w[q]}" for q in range(places)),
        }
        by_hand.append(template.format(a=a, p=p, w=w[p], **parts))
    return "\n".join(grouped), "\n".join([*by_hand, "compartment D"]), cells


@given(grouped_and_by_hand())
def test_a_grouped_model_equals_the_same_written_out(texts):
    grouped, by_hand, cells = texts
    one, other = (model_of(text).simulate(until=1, method="rk4", dt=0.1) for text in (grouped, by_hand))
    for name, (a, p) in product("SI", cells):
        assert one[name][:, a, p] == approx(other[f"{name}_{a}_{p}"], rel=1e-12)
    one, other = module_of(grouped), module_of(by_hand)
    assert one["jacobian"](0, one["initial_state"]()) == approx(other["jacobian"](0, other["initial_state"]()))


@settings(max_examples=settings().max_examples // 8)
@given(grouped_and_by_hand())
def test_a_grouped_model_runs_natively_as_in_python(texts):
    native, python = (model_of(texts[0]).simulate(until=1, engine=engine) for engine in ("native", "python"))
    assert native["I"] == approx(python["I"], rel=1e-10)


@FEW
@given(st.integers(1, 25), st.integers(1, 3), st.integers(1, 4), numbers(), numbers(10, 30))
def test_identical_groups_add_up_to_the_ungrouped_model(ages, places, stages, beta, wait):
    flows = f"E -> I : after {wait} in {stages} stages | I -> : I/2 | when t > 1 : S -> : S/5"
    whole = model_of(f"compartment S = 99, E, I = 1 | S -> E : {beta}*S*I/(S + E + I) | {flows}")
    parts = model_of(
        f"group a = 1..{ages} | group p = 1..{places} | parameter C[a, a] = {beta}/{ages}, n = {ages * places}"
        f" | compartment S[a, p] = 99/n, E[a, p], I[a, p] = 1/n | S -> E : S*(C @ (I/(S + E + I))) | {flows}"
    )
    one, other = (model.simulate(until=2, method="rk4", dt=0.25) for model in (whole, parts))
    for name in "SEI":
        assert other[f"sum({name})"] == approx(one[name], rel=1e-11)


@FEW
@given(models(closed=True), st.sampled_from(["auto", "rk4", "solve_ivp:Radau"]), st.data())
def test_events_that_only_move_people_keep_the_total(model, method, data):
    events = []
    for _ in range(data.draw(st.integers(1, 3))):
        origin, target, *_ = data.draw(st.permutations(list(model.starts)))
        number, time = data.draw(numbers()), data.draw(numbers())
        head = data.draw(st.sampled_from([f"at {time}", f"at 0 every {time}", f"when {target} > {time} and t > 0.1"]))
        events.append(f"{head} : {origin} -> {target} : min({number}, {origin})")
    compiled = model_of(model.text + "\n".join(events) + "\nconserve N")
    result = compiled.simulate(until=2, method=method, dt=0.02 if method == "rk4" else None)
    assert result["N"] == approx(sum(model.starts.values()), rel=1e-10)
