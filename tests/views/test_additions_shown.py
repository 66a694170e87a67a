import pytest
from matplotlib.mathtext import MathTextParser
from pytest import approx

from compartmentc.views.flow_graph import flow_graph
from tests.helpers import model_of, module_of, spec_of

DECLARED = "parameter beta = 0.5, mu = 0.01, tau = 5, p = 0.6 | compartment S = 99, E, I = 1, A, V"
EVERYTHING = (
    f"{DECLARED} | noise w ~ gamma(0.1) | function hill(x, k) = x/(x + k) | S -> E : w*S*hill(I(t - 2), 9)"
    " | E -> I with p or A : after exactly tau | E -> : mu*E | A -> S with p or V : after 4 in 2 stages"
    " | when I > 10 after 3 : S -> V : S/2 | at 1 every 7 until 31 : S -> V : 1 | simulate until = 20"
)


def test_an_exact_stay_is_a_delayed_rate_and_never_an_exponential_one():
    text = model_of(f"{DECLARED} | S -> E : beta*S*I | E -> I : after exactly tau | E -> : mu*E").equations()
    assert "dE/dt = beta*S*I - E_to_I - mu*E\n" in text and "E/tau" not in text
    assert "# E_to_I = exp(-mu*tau)*beta*S(t - tau)*I(t - tau)\n" in text
    assert "leave all at once" in text.replace("\n#", "")


def test_a_stay_that_a_changing_rate_cuts_short_has_words_alone():
    text = model_of(f"{DECLARED} | S -> E : S | E -> A : after exactly tau | E -> I : E*I").equations()
    assert "E_to_A =" not in text and "E_to_A takes those who entered E exactly tau earlier and have not left" in text


def test_a_sum_does_not_capture_the_length_of_a_stay():
    model = model_of(
        "group g = a, b | parameter T[g] = [1, 2] | compartment I[g] = 1 | -> I : sum(I) | I -> : after exactly T"
    )
    assert "= sum(I[j](t - T) for j in g)" in model.equations()


def test_a_branch_leaves_its_origin_whole():
    model = model_of(f"{DECLARED} | S -> I with p or A : beta*S | E -> I with 1/3 or A : after tau in 2 stages")
    assert {"dS/dt = -beta*S", "dE_2/dt = 2*E_1/tau - 2*E_2/tau"} <= set(model.equations().splitlines())


@pytest.mark.parametrize(
    "flows",
    [
        "S -> I with p or A with 0.1 or V : beta*S*I | I -> 2 A with p or : I",
        "function f(x) = beta*x/(1 + x) | function g(x, y) = f(x)*y | S -> I : g(I, S + 1)",
        "noise w ~ gamma(mu) | S -> I : w*S",
    ],
)
def test_the_text_is_a_spec_of_the_same_model(flows):
    one = module_of(f"{DECLARED} | {flows}")
    other = module_of(f"{DECLARED} | {model_of(f'{DECLARED} | {flows}').equations()}")
    assert other["rhs"](0, other["initial_state"]()) == approx(one["rhs"](0, one["initial_state"]()))


def test_latex():
    code = model_of(EVERYTHING).equations(latex=True)
    for part in (
        r"\mathrm{hill}\left(I(t - 2), 9\right)",
        r"\mathrm{hill}\left(x, k\right) &= \frac{x}{x + k}",
        r"\exp\left(-\mu \, \tau\right)",
        r"\text{gamma white noise with mean 1 and intensity }0.1",
        "after 3",
        "until 31",
    ):
        assert part in code


def test_the_diagram():
    graph = flow_graph(spec_of(EVERYTHING).system)
    assert [arrow.label.plain for arrow in graph.arrows] == [
        "w*S*hill(I(t - 2), 9)",
        "share p, after exactly tau",
        "share 1 - p, after exactly tau",
        "mu*E",
        "share p, after 4 in 2 stages",
        "share 1 - p, after 4 in 2 stages",
        "event delayed by 3: S/2",
        "event until 31: 1",
    ]
    assert [(label.plain, words) for label, words in graph.key] == [
        ("w", "gamma white noise of intensity 0.1"),
        ("hill(x, k)", "x/(x + k)"),
    ]
    for arrow in graph.arrows:
        assert MathTextParser("path").parse(f"${arrow.label.latex}$").width > 0


def test_the_report(tmp_path):
    model_of(EVERYTHING).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<p>E_to_I takes the share p of those who entered E exactly tau earlier" in page
    assert "<mtext>hill</mtext>" in page and "is held at its mean" in page


GROUPS = (
    "group risk = lo, hi | group site = 0..3 | group age = 0..40 by 20 | parameter level[age] = [1, 2, 3]"
    " | parameter M[a in risk, b in risk] = 1 + (a == b) | compartment I[risk] = [1, 2], X[site] = site, A[age] = age"
)


@pytest.mark.parametrize(
    "flows",
    [
        'let K[a in risk, b in risk] = M[a, b]*I[b] | I -> : I*(risk == "hi") + sum(K[risk, b] for b in risk)',
        "X -> X[mod(site + 1, 4)] : X*X[mod(site + 2, 4)]",
        "A -> [age + 1 step] : age/20 per capita | A[40] -> : A*smooth(age: level, period = 70)",
    ],
)
def test_the_text_of_groups_is_a_spec_of_the_same_model(flows):
    one = module_of(f"{GROUPS} | {flows}")
    other = module_of(f"{GROUPS} | {model_of(f'{GROUPS} | {flows}').equations()}")
    assert other["rhs"](7, other["initial_state"]()) == approx(one["rhs"](7, one["initial_state"]()))


def test_elements_steps_and_inputs_are_typeset():
    text = f'{GROUPS} | A -> [age + 1 step] : age*A | I -> : I*(risk == "hi") | -> X : linear(age: level, period = 70)'
    code = model_of(text).equations(latex=True)
    assert r"_{\mathrm{age}-1\text{ step}}" in code
    assert r"\mathrm{linear}\left(t; \mathrm{age} : \mathrm{level}_{\mathrm{age}}, \text{period }70\right)" in code
    assert r"\mathrm{risk} = \text{hi}" in flow_graph(spec_of(text).system).arrows[1].label.latex


def test_a_list_of_times_is_one_line_and_one_arrow():
    text = f"{DECLARED} | S -> I : S | at 3, 8, 21 : S -> V : 1"
    assert model_of(text).equations().endswith("\n\nat 3, 8, 21 : S -> V : 1\n")
    assert len(flow_graph(spec_of(text).system).arrows) == 2


def test_a_diagram_hides_neither_a_lag_in_a_let_nor_another_element():
    graph = flow_graph(
        spec_of(
            "group here = a, b | group home = a, b | compartment P[here, home] = 1"
            " | let seen = sum(P(t - 3)), fear = 2*seen | P -> : fear*P*P[here = home]"
        ).system
    )
    assert [(label.plain, words) for label, words in graph.key] == [("fear", "2*seen"), ("seen", "sum(P(t - 3))")]
    assert graph.arrows[0].label.latex.endswith(r"P \, P_{\mathrm{home},\mathrm{home}}")
