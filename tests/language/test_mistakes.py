import pytest

from tests.helpers import diagnostics_of, only_error

HEAD = "group age = child, adult | compartment S = 99, I = 1, R, G[age] | parameter beta = 0.3 | "


@pytest.mark.parametrize(
    ("line", "code", "marked", "words"),
    [
        ("S -> I : beta S I", "E103", "beta S", "`beta*S`"),
        ("S -> I : beta*SI", "E201", "SI", "`S*I`"),
        ("S -> I : 2beta", "E103", "2beta", "`2*beta`"),
        ("S -> I : beta(S)", "E103", "beta(S)", "`*` is missing"),
        ("S -> I : 2 x 10^-3", "E103", "x", "2e-3"),
        ("S -> I : 0,002*S", "E102", "0,002", "0.002"),
        ("S -> I : exp(0,5)", "E102", "0,5", "0.5"),
        ("parameter N = 1,000,000", "E102", "1,000,000", "1000000"),
        ("parameter N = 1 000", "E102", "1 000", "1000"),
        ("parameter N = 1.000.000", "E102", "1.000.000", "two points"),
        ("parameter N = 1e999", "E106", "1e999", "too large"),
        ("S -> I beta*S", "E101", "beta", "`:` is missing"),
        ("S -> I", "E101", "I", "no rate"),
        ("S => I : beta", "E107", "S => I : beta", "`S -> I : beta`"),
        ("S <-> I : beta", "E101", "S <-> I : beta", "each direction"),
        ("S -> I -> R : beta", "E101", "->", "one arrow"),
        ("S -> I : (beta*S", "E104", "(", "never closed"),
        ("S -> I : beta*S)", "E104", ")", "closes nothing"),
        ('model "Flu', "E104", '"', "never closed"),
        ("S -> I : 5%*S", "E101", "%", "fraction"),
        ("S -> I : S if t > 3", "E101", "3", "no `else`"),
        ("S -> I : S if t = 3 else 0", "E101", "=", "`==`"),
        ("S -> I : np.exp(t)", "E107", "S -> I : np.exp(t)", "`S -> I : exp(t)`"),
        ("paramter k = 2", "E101", "paramter", "`parameter`"),
        ("parameter in = 2", "E202", "in", "reserved"),
        ("parameter t = 2", "E202", "t", "time"),
        ("let S = 2", "E202", "S", "twice"),
        ("S -> I : β*S", "E201", "β", "`beta`"),
        ("S -> I : S*i", "E201", "i", "`I`"),
        ("S -> I : S/N", "E201", "N", "`let N ="),
        ("S -> I : logn(2)", "E205", "logn(2)", "`log`"),
        ("S -> I : min(S)", "E205", "min(S)", "at least 2"),
        ("S -> I : S / 7 days", "E206", "7 days", "`time in days`"),
        ("at 2020-03-09 : S = 0", "E206", "2020-03-09", "from"),
        ("at 09/03/2020 : S = 0", "E105", "09/03/2020", "date or arithmetic"),
        ("time in days | let g = 1/7 per day", "E105", "1/7 per day", "/ 7 days"),
        ("S -> beta : S", "E204", "beta", "not a compartment"),
        ("at 5 : beta = 1", "E204", "beta", "`variable beta"),
        ("0 S -> I : S", "E106", "0", "above 0"),
        ("parameter k = S", "E209", "S", "`let k"),
        ("let a = b | let b = a", "E203", "a = b", "a -> b -> a"),
        ("simulate method = rk5", "E210", "rk5", "`rk45`"),
        ("S -> I : S*G", "E213", "G", "`sum(G)`"),
        ("S -> G : S", "E213", "G", "`G[child]`"),
        ("S -> I : G[chlid]", "E214", "chlid", "`child`"),
        ("S -> I : child", "E201", "child", "inside brackets"),
        ("G -> : sum(G[age])", "E105", "G[age]", "`sum(G)`"),
        ("G -> : age*G", "E204", "age", "labels"),
        ("S -> I : after 2 in beta stages", "E101", "beta", "plain number"),
        ("parameter d = -5 | S -> I : after d", "E211", "d", "above 0"),
        ("parameter T[age] = 1 | at T : G = 0", "E213", "T", "`when t >= T`"),
        ("at 1 : S = 1; S -> I : 1", "E217", "S -> I : 1", "both sets"),
    ],
)
def test_a_mistake_is_named_and_marked(line, code, marked, words):
    error = only_error(HEAD + line)
    assert (error.code, error.span.text) == (code, marked)
    assert words in f"{error.message} {error.hint}"


def test_a_broken_declaration_causes_no_errors_where_its_names_are_used():
    assert only_error("compartment S = 1 | parameter a = 0,5, b = 2 | S -> : a*b*S").line == 2


def test_a_bad_end_of_a_flow_hides_no_other_unknown_name():
    found = diagnostics_of(HEAD + "Sx -> Ix : bta*S*t | dQ/dt = gama")
    assert [each.span.text for each in found] == ["Sx", "Ix", "bta", "Q", "gama"]
