"""A model's compartments and flows as a graph, and that graph as DOT and Mermaid text."""

from collections import defaultdict
from typing import NamedTuple

from compartmentc.diagnostics.record import printable
from compartmentc.ir.limits import deep_recursion
from compartmentc.ir.system import Flow, System
from compartmentc.ir.text import Printer
from compartmentc.language.unparse import written_rate
from compartmentc.views import latex

_LONGEST_RATE = 36


class Label(NamedTuple):
    plain: str
    latex: str


class Arrow(NamedTuple):
    """By net changes, so `P -> 2 P` is an inflow. One that only moves within a compartment has it at both ends."""

    origins: tuple[str, ...]
    targets: tuple[str, ...]
    label: Label
    is_event: bool
    # Compartments of another population that its rate grows with, such as the vectors that infect a host.
    drivers: tuple[str, ...] = ()


class Graph(NamedTuple):
    boxes: dict[str, Label]
    arrows: list[Arrow]


@deep_recursion()
def flow_graph(system: System) -> Graph:
    boxes = {}
    for state in system.compartments:
        groups = [index.group.name for index in state.indices]
        plain = state.name + (f"[{', '.join(groups)}]" if groups else "")
        boxes[state.name] = Label(plain, latex.symbol(state.name, list(map(latex.symbol, groups))))
    moves = [action for event in system.events for action in event.actions if isinstance(action, Flow)]
    arrows = [_arrow(system, flow, False) for flow in system.transfers] + [_arrow(system, move, True) for move in moves]
    population = {name: {name} for name in boxes}
    for arrow in arrows:
        ends = [*arrow.origins, *arrow.targets]
        for name in ends[1:]:
            if population[name] is not population[ends[0]]:
                smaller, larger = sorted((population[name], population[ends[0]]), key=len)
                larger |= smaller
                population.update(dict.fromkeys(smaller, larger))
    for k, (flow, arrow) in enumerate(zip(system.transfers, arrows, strict=False)):
        if arrow.targets and arrow.origins != arrow.targets:
            others = (system.above_the_line(flow.value) & boxes.keys()) - population[arrow.targets[0]]
            arrows[k] = arrow._replace(drivers=tuple(system.in_order(others)))
    return Graph(boxes, [arrow for arrow in arrows if arrow.origins or arrow.targets])


def _arrow(system: System, flow: Flow, is_event: bool) -> Arrow:
    net: dict[str, float] = defaultdict(float)
    for state, count in flow.changes.items():
        net[state.name] += count
    origins, targets = (tuple(name for name, count in net.items() if count * sign > 0) for sign in (-1, 1))
    if not origins and not targets:
        origins = targets = tuple(net)[:1]
    rate = flow.value if flow.stages > 1 else written_rate(flow)
    label = Label(Printer(system.definitions, brief=True)(rate), latex.LatexPrinter(system, inline=True)(rate))
    if len(label.plain) > _LONGEST_RATE or r"\sum" in label.latex:
        name = "event" if is_event else flow.name
        label = Label(label.plain if len(label.plain) <= _LONGEST_RATE else name, latex.text(name))
    if flow.stages > 1:
        stages = f" in {flow.stages} stages"
        wait = Printer(system.definitions, brief=True)(flow.wait), latex.LatexPrinter(system, inline=True)(flow.wait)
        label = Label(f"after {wait[0]}{stages}", latex.text("after ") + wait[1] + latex.text(stages))
    if is_event and label.plain != "event":
        label = Label(f"event: {label.plain}", latex.text("event: ") + label.latex)
    return Arrow(origins, targets, label, is_event)


def _links(graph: Graph) -> tuple[list[str], list[tuple[str, str, str, bool]]]:
    """Nodes are numbered, since a name might be a keyword. Points stand for the outside, and where arrows join."""
    ids = {name: f"c{k}" for k, name in enumerate(graph.boxes)}
    points, links = [], []
    for k, (origins, targets, label, is_event, drivers) in enumerate(graph.arrows):
        links += [(ids[name], ids[targets[0]], "", True) for name in drivers]
        if len(origins) == len(targets) == 1:
            links.append((ids[origins[0]], ids[targets[0]], label.plain, is_event))
            continue
        points.append(f"p{k}")
        ends = [(ids[name], f"p{k}") for name in origins] + [(f"p{k}", ids[name]) for name in targets]
        links += [(*pair, label.plain if pair is ends[-1] else "", is_event) for pair in ends]
    return points, links


def as_dot(graph: Graph) -> str:
    def quoted(words: str) -> str:
        return '"' + printable(words).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'

    points, links = _links(graph)
    lines = ["rankdir=LR", 'node [shape=box, style="rounded"]']
    lines += [f"c{k} [label={quoted(label.plain)}]" for k, label in enumerate(graph.boxes.values())]
    lines += [f"{point} [shape=point]" for point in points]
    lines += [f"{a} -> {b} [label={quoted(label)}{', style=dashed' * dashed}]" for a, b, label, dashed in links]
    return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def as_mermaid(graph: Graph) -> str:
    def quoted(words: str) -> str:
        text = printable(words).replace("*", "·")  # between stars, Mermaid sets text in italics
        return '"' + "".join(c if c.isalnum() or c in " +-·/()[],.=^" else f"#{ord(c)};" for c in text) + '"'

    points, links = _links(graph)
    lines = [f"c{k}[{quoted(label.plain)}]" for k, label in enumerate(graph.boxes.values())]
    lines += [f'{point}((" "))' for point in points]
    for a, b, label, dashed in links:
        lines.append(f"{a} {'-.->' if dashed else '-->'}{f'|{quoted(label)}|' if label else ''} {b}")
    return "flowchart LR\n" + "".join(f"  {line}\n" for line in lines)
