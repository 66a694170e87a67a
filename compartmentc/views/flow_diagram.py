"""A flow diagram in whichever format is asked for."""

import os
from pathlib import Path
from typing import Any

from compartmentc.checks.doubts import doubtful_flows
from compartmentc.diagnostics import Diagnostic, OptionError, warn
from compartmentc.formats.files import write_text
from compartmentc.ir.system import System
from compartmentc.simulation import plots
from compartmentc.views.flow_graph import as_dot, as_mermaid, flow_graph

_TEXT_FORMATS = {"dot": as_dot, "gv": as_dot, "mermaid": as_mermaid, "mmd": as_mermaid}


def flow_diagram(
    system: System,
    file: str | os.PathLike[str] | None,
    text_format: str | None,
    title: str | None = None,
    size: tuple[float, float] | None = None,
) -> Any:
    for doubt in doubtful_flows(system, "the diagram", needs_noise=False):
        warn(doubt)
    kind = (text_format or Path(file or "").suffix.removeprefix(".")).lower()
    if kind in _TEXT_FORMATS:
        if title or size:
            hint = "write a .svg, .png or .pdf file"
            raise OptionError(
                Diagnostic("E501", f"`title` and `size` are for a picture, not for {kind} text", hint=hint)
            )
        text = _TEXT_FORMATS[kind](flow_graph(system))
        if file is not None:
            write_text(file, text)
        return text
    if text_format or (file is not None and kind not in plots.PICTURE_FORMATS):
        hint = "a file's name ends in .svg, .png, .pdf, .dot or .mmd; the text formats are dot and mermaid"
        raise OptionError(Diagnostic("E501", f"`{text_format or file}` does not name a format of diagram", hint=hint))
    from compartmentc.views.diagram_frame import frame
    from compartmentc.views.drawing import draw_diagram

    axes = draw_diagram(flow_graph(system), file is not None)
    if title or size:
        frame(axes, title, size)
    if file is not None:
        plots.save(axes, file)
    return axes
