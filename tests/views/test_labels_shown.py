"""Labels show as they were typed, wherever a model is shown."""

import ast
import html
import re
from pathlib import Path

import libsbml
import pytest

import compartmentc
from compartmentc.ir.text import quoted
from tests.helpers import command, model_of, spec_of
from tests.views.test_pictures import assert_nothing_overlaps

AWKWARD = ['the "true" rate', "C:\\new\\x", "$5 a_b^c $ %", "<b>&amp;</b>", '"""', "β # a, b -> c"]
each_label = pytest.mark.parametrize("label", AWKWARD)


def labelled(label):
    words = quoted(label)
    return f"compartment S = 9 {words}\nparameter k = 1 {words}\nlet f = k*S {words}\nS -> : k*f\n"


@each_label
def test_in_a_picture_of_the_diagram(label, tmp_path):
    axes = model_of(labelled(label)).diagram(tmp_path / "a.png")
    words = " ".join(text.get_text() for text in axes.texts if not text.get_parse_math())
    assert words == " ".join([label] * 3)
    assert_nothing_overlaps(axes)


def test_in_dot_and_mermaid():
    model = model_of(labelled('"<b>\\n&'))
    assert r'c0 [label="S\n\"<b>\\n&amp;"]' in model.diagram(format="dot")
    assert r'label="k: \"<b>\\n&amp;\nf: ' in model.diagram(format="dot")
    assert 'c0["S<br>#34;#60;b#62;#92;n#38;"]' in model.diagram(format="mermaid")
    assert 'key["k#58; #34;#60;b#62;' in model.diagram(format="mermaid")


@each_label
def test_in_check_and_the_generated_module(label, folder):
    Path("m.epi").write_text(labelled(label), encoding="utf-8")
    rows = "".join(f"    {name}: {label}\n" for name in "Skf")
    assert command("check m.epi").out.endswith(f"  the labels are:\n{rows}")
    assert command("compile m.epi -o .").status == 0
    assert f"Names:\n{rows}" in ast.get_docstring(ast.parse(Path("m.py").read_text(encoding="utf-8")), clean=False)


def test_in_a_report(folder):
    label = " ".join(AWKWARD)
    Path("m.epi").write_text(labelled(label), encoding="utf-8")
    assert command("report m.epi -o m.html").status == 0
    page = Path("m.html").read_text(encoding="utf-8")
    assert [html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", page)].count(label) == 3


@each_label
def test_in_sbml_and_back(label, folder):
    text = labelled(label) + 'group age = young, old\nparameter c[age] = 1 "contacts"\n-> S : sum(c)'
    model = libsbml.readSBMLFromString(model_of(text).export("m.xml")).getModel()
    assert [model.getParameter(name).getName() for name in ("k", "f", "c_old")] == [label, label, "contacts [old]"]
    compartmentc.import_sbml("m.xml", "back.epi")
    found = spec_of(Path("back.epi").read_text(encoding="utf-8")).system.label_of
    assert [found[name] for name in "Skf"] == [label] * 3


def test_in_sbml_a_grouped_compartment_keeps_its_header(folder):
    text = 'group age = young, old | compartment E[age] = 1 "exposed", I[age] "ill" | E -> I : after 4 in 2 stages'
    model = libsbml.readSBMLFromString(model_of(text).export("m.xml")).getModel()
    assert [model.getElementBySId(name).getName() for name in ("E_old", "I_old")] == ["E[old]", "I[old]"]


def test_an_sbml_name_that_is_long_or_has_every_kind_of_quote(folder):
    name = "a, b - c: " * 15 + "\"x\" “y” ‘z’ 'w'"
    document = libsbml.readSBMLFromString(model_of(labelled("x")).export("m.xml"))
    document.getModel().getSpecies("S").setName(name)
    libsbml.writeSBMLToFile(document, "m.xml")
    compartmentc.import_sbml("m.xml", "back.epi")
    found = spec_of(Path("back.epi").read_text(encoding="utf-8")).system.label_of
    assert found["S"] == name.replace("“y”", '"y"')
