"""Notes that say how the model which was analysed differs from the spec."""

from collections.abc import Iterator

from compartmentc.analysis.field import Field
from compartmentc.analysis.history import written_stays
from compartmentc.analysis.stays import exact_stays
from compartmentc.diagnostics import listed
from compartmentc.ir.system import System
from compartmentc.ir.text import Printer

HISTORY = (
    "with these lags they depend on what was under way before the start. "
    "For a stay of a set length, write `after exactly`"
)
WEIGHED_STAYS = "they depend on a total in which each person in an exact stay counts by the time that is left"
NO_CLOSED_FORM = "Closed forms are not looked for in a model with delays."


def simplifications(field: Field) -> Iterator[str]:
    if field.varies_with_time:
        yield f"The rates vary with time. They were frozen at {field.system.clock.describe(field.t)}."
    if field.written.events:
        yield "Events were left out, so what they set keeps its initial value."
    if noise := noise_at_its_mean(field.written):
        yield f"{noise[0].upper()}{noise[1:]}."
    for name in written_stays(field):
        assert field.delayed
        flow = exact_stays(field.delayed)[name]
        length = Printer(field.written.definitions, brief=True)(flow.wait)
        yield f"What leaves {name} with a lag repeats what entered it, so it was read as a stay of exactly {length}."


def noise_at_its_mean(system: System) -> str:
    names = [f"`{noise.name}`" for noise in system.noises]
    if len(names) > 1:
        return f"the noises {listed(names)} are held at their means"
    return f"the noise {names[0]} is held at its mean" if names else ""
