"""Small SBML models from infix formulas, by libSBML's own parser and writer."""

import re
from pathlib import Path

import libsbml

import compartmentc
from benchmarks.sbml_cases import quietly


def _math(element, formula):
    tree = libsbml.parseL3Formula(formula)
    assert tree is not None, libsbml.getLastParseL3Error()
    element.setMath(tree)


def _set(element, **attributes):
    for name, value in attributes.items():
        getattr(element, f"set{name[0].upper()}{name[1:]}")(value)
    return element


class Sbml:
    """Each method adds to the model and returns it. There is a compartment `c` to begin with."""

    def __init__(self, size=1.0, level=(3, 2)):
        self.document = libsbml.SBMLDocument(*level)
        self.model = self.document.createModel()
        _set(self.model.createCompartment(), id="c", size=size, constant=False)

    def species(self, identifier, **attributes):
        usual = {"compartment": "c", "hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
        _set(self.model.createSpecies(), id=identifier, **usual | attributes)
        return self

    def parameters(self, **values):
        for identifier, value in values.items():
            _set(
                self.model.createParameter(), id=identifier, constant=False, **{} if value is None else {"value": value}
            )
        return self

    def function(self, identifier, formula):
        _math(_set(self.model.createFunctionDefinition(), id=identifier), formula)
        return self

    def initially(self, symbol, formula):
        _math(_set(self.model.createInitialAssignment(), symbol=symbol), formula)
        return self

    def always(self, variable, formula):
        _math(_set(self.model.createAssignmentRule(), variable=variable), formula)
        return self

    def rate(self, variable, formula):
        _math(_set(self.model.createRateRule(), variable=variable), formula)
        return self

    def reaction(self, identifier, route, law, reversible=False, **local):
        """A count in the route is a number, or an id for the species reference."""
        reaction = _set(self.model.createReaction(), id=identifier, reversible=reversible, fast=False)
        for side, create in zip(route.split("->"), (reaction.createReactant, reaction.createProduct), strict=True):
            for count, species in re.findall(r"(?:([-\w.]+) )?(\w+)(?: \+|\s*$)", side):
                number = {"id": count} if count.isidentifier() else {"stoichiometry": float(count or 1)}
                _set(create(), species=species, constant=True, **number)
        _math(kinetic_law := reaction.createKineticLaw(), law)
        for name, value in local.items():
            _set(kinetic_law.createParameter(), id=name, value=value)
        return self

    def event(
        self, trigger, *, at_start=False, persistent=True, trigger_values=True, delay=None, priority=None, **sets
    ):
        event = _set(self.model.createEvent(), useValuesFromTriggerTime=trigger_values)
        _math(_set(event.createTrigger(), initialValue=not at_start, persistent=persistent), trigger)
        for create, formula in ((event.createDelay, delay), (event.createPriority, priority)):
            if formula:
                _math(create(), formula)
        for variable, formula in sets.items():
            _math(_set(event.createEventAssignment(), variable=variable), formula)
        return self

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)

    def saved(self):
        return saved(self.text)

    def imported(self):
        return quietly(compartmentc.import_sbml, self.saved(), "model.epi")

    def run(self, values=None, until=4, **options):
        return quietly(self.imported().simulate, values, until=until, every=1, **options)


def saved(text, encoding="utf-8"):
    Path("model.xml").write_bytes(text.encode(encoding))
    return "model.xml"


def decay(**options):
    return Sbml(**options).species("A", initialConcentration=3).parameters(k=0.5).reaction("loss", "A ->", "c*k*A")


def spec_text():
    return Path("model.epi").read_text(encoding="utf-8")
