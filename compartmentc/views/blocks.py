"""A model, an analysis and a fit as blocks of a page, for both reports and notebooks."""

from compartmentc.analysis.findings import Findings
from compartmentc.diagnostics import OptionError
from compartmentc.formats.html import Block, Bullets, Paragraph, Table, Verbatim, picture_of
from compartmentc.inference.fitting import Outcome
from compartmentc.ir.system import System
from compartmentc.views import analysis_text, fit_text
from compartmentc.views.flow_graph import flow_graph

_MOST_EQUATIONS = 300


def diagram_blocks(system: System) -> list[Block]:
    from compartmentc.views.drawing import draw_diagram

    try:
        return [picture_of(draw_diagram(flow_graph(system), True).figure, "The compartments and their flows")]
    except OptionError as error:
        return [Paragraph(f"There is no diagram: {error.diagnostics[0].message}.")]


def equation_blocks(system: System) -> list[Block]:
    from compartmentc.views.mathml import formulas_of

    if len(system.states) + len(system.lets) > _MOST_EQUATIONS:
        return [Paragraph("The equations are too many to show. `compartmentc equations` prints them.")]
    return formulas_of(system)


def analysis_blocks(found: Findings, unit: str | None) -> list[Block]:
    rows = analysis_text.facts(found, unit)
    for heading, *lines in analysis_text.paragraphs(found, unit):
        name, _, kind = heading.partition(": ")
        rows.append([name, "\n".join(line.strip() for line in (kind, *lines) if line)])
    return [*([Table(rows, words=True)] if rows else []), *([Bullets(found.notes)] if found.notes else [])]


def fit_blocks(outcome: Outcome) -> list[Block]:
    from compartmentc.simulation.figure_options import Look
    from compartmentc.views.fit_plot import plot_fit

    return [
        Paragraph(fit_text.heading(outcome).replace("\n", "; ") + "."),
        Table(fit_text.table(outcome)),
        Paragraph(fit_text.scores(outcome)),
        *(Verbatim(str(each)) for each in outcome.warnings),
        *([Bullets(outcome.notes)] if outcome.notes else []),
        picture_of(
            plot_fit(outcome, None, False, Look(), None, is_for_a_file=True), "The data, the fit and its residuals"
        ),
    ]
