import re
import sys
from pathlib import Path

import pytest

import compartmentc
from tests.helpers import command
from tests.sbml.building import Sbml, decay, saved

pytestmark = pytest.mark.usefixtures("folder")
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
LAYOUT = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'


def refusal(text):
    saved(text)
    status, out, err = command("import model.xml -o model.epi")
    assert (status, out, Path("model.epi").exists()) == (1, "", False)
    return err


def with_law(mathml):
    return re.sub(r"(?s)<apply>.*</apply>", mathml, decay().text)


def algebraic():
    return re.sub(' variable="k"', "", decay().always("k", "A").text.replace("assignmentRule", "algebraicRule"))


def doubling_functions():
    model = Sbml().function("f0", "lambda(x, x + x)")
    for k in range(1, 8):
        model.function(f"f{k}", f"lambda(x, f{k - 1}(f{k - 1}(x)))")
    return model.parameters(x=1, y=None).always("y", "f7(x)").text


@pytest.mark.parametrize(
    ("text", "words", "tag"),
    [
        (decay(size=2).event("time == 1", delay="2", persistent=False, A="3").text, "only for the instant", "trigger"),
        (decay().event("A < 1", priority="1", A="3").text, "an event priority", "priority"),
        (decay().event("A < 1", priority="1", A="3").event("A < 1", priority="2", A="2").text, "priority", "priority"),
        (decay().parameters(y=None).always("y", "delay(A, time/2)").text, "a lag that changes", "assignmentRule"),
        (decay().rate("k", "rateOf(A)").text, "`rateOf`", "rateRule"),
        (algebraic(), "an algebraic rule", "algebraicRule"),
        (decay(level=(3, 1)).text.replace('fast="false"', 'fast="true"'), "the fast reaction `loss`", "reaction"),
        (
            decay().reaction("r", "-> n A", "1").always("n", "time").text.replace('"true"', '"false"'),
            "varying stoichiometry",
            "speciesReference",
        ),
        (decay().text.replace("<sbml ", f"<sbml {COMP} "), "the package `comp`", "sbml"),
        (re.sub(r"(?s)<kineticLaw>.*</kineticLaw>", "", decay().text), "no kinetic law", "reaction"),
        (decay(size=2).event("A == 1", k="0").text, "only for the instant", "trigger"),
        ('<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"/>', "Level 1", "sbml"),
    ],
    ids=lambda value: "" if "<" in value else value,
)
def test_what_a_spec_cannot_say_is_refused_by_name_and_place(text, words, tag):
    line, column = map(int, re.match(rf"model.xml:(\d+):(\d+): error\[E702\]: .*{words}", refusal(text)).groups())
    assert text.split("\n")[line - 1][column - 1 :].startswith(f"<{tag}")


def test_what_has_no_effect_is_no_reason_to_refuse():
    text = decay().event("time >= 1", delay="0", A="7").text.replace("<sbml ", f"<sbml {LAYOUT} ")
    assert compartmentc.import_sbml(saved(text)).simulate(until=1)["A"][-1] == 7


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not well-formed XML"),
        (decay().text[:400], "cut short"),
        ("<!DOCTYPE html><html/>", "a web page"),
        ("<sedML/>", "outermost element is `sedML`"),
        (re.sub(r"(?s)<model.*</model>", "", decay().text), "no model"),
        (decay().text.replace('value="0.5"', 'value="0,5"'), "must be a double"),
        (with_law("<cn>0,5</cn>"), "`0,5` is not a decimal number"),
        (with_law('<cn type="integer">1.5</cn>'), "`1.5` is not a decimal number"),
        (with_law("<apply><root/><cn>8</cn><degree><cn>3</cn></degree></apply>"), "`apply` cannot hold"),
        (with_law("<piecewise><otherwise><cn>1</cn></otherwise><piece><cn>2</cn><true/></piece></piecewise>"), "hold"),
        (with_law("<apply><divide/><cn>1</cn></apply>"), "`divide` cannot take 1 argument"),
        (with_law("<ci>B</ci>"), "uses `B`, which the model does not declare"),
        (decay().rate("k", "f(1)").text, "calls `f`"),
        (decay().function("f", "lambda(x, f(x))").rate("k", "f(1)").text, "calls itself"),
        (decay().function("f", "lambda(x, x)").rate("k", "f(1, 2)").text, "takes 1 argument, not 2"),
        (decay().parameters(A=1).text, "`A` is used twice"),
        (decay().rate("A", "1").text, "constant or has a rule"),
        (decay().rate("k", "1").always("k", "2").text, "another rule"),
        (decay().always("k", "loss").text, "depends on itself"),
        (decay().initially("k", "A").initially("A", "k").text, "depends on itself"),
        (decay().reaction("r", "-> k", "1").text, "`k` is no species"),
    ],
    ids=lambda value: "" if "<" in value else value,
)
def test_faulty_files(text, words):
    assert re.match(rf"model.xml:\d+:\d+: error\[E701\]: .*{words}", refusal(text), re.DOTALL)


def test_entities_are_never_loaded():
    Path("private.txt").write_text("a private word")
    doctype = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{Path("private.txt").resolve().as_uri()}">]>\n<sbml '
    notes = '<notes><p xmlns="http://www.w3.org/1999/xhtml">&x;</p></notes><model'
    error = refusal(decay().text.replace("<sbml ", doctype).replace("<model", notes))
    assert "entities are never loaded" in error
    assert "a private word" not in error


@pytest.mark.parametrize(
    "write",
    [
        lambda: decay().text + " " * 50_000_000,
        lambda: with_law("<apply><abs/>" * 50_000 + "<cn>1</cn>" + "</apply>" * 50_000),
        lambda: with_law("<apply><abs/>" * 900 + "<cn>1</cn>" + "</apply>" * 900),
        lambda: with_law("<apply><plus/>" + "<cn>1</cn>" * 200_000 + "</apply>"),
        doubling_functions,
    ],
    ids=["large", "too deep for libSBML", "too deep for a spec", "long", "doubling"],
)
def test_limits(write):
    assert re.search(r"error\[E002\]: .*limit of", refusal(write()))


def test_a_start_that_is_not_finite():
    assert "`A` comes out as inf" in refusal(decay().initially("A", "INF").text)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    text = decay().text
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "pip install python-libsbml" in refusal(text)


def test_what_is_left_out_is_said():
    model = decay().function("rateOf2", "lambda(x, NaN)").event("rateOf2(A) < 0", k="0")
    model.model.createConstraint()
    model.saved()
    status, _, err = command("import model.xml -o model.epi")
    assert (status, err.count("warning[W704]")) == (0, 2)
    assert "`rateOf2` stands in" in err and "constraint is left out" in err
