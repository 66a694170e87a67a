"""Orders definitions so that each comes after those it uses."""

from collections.abc import Callable, Iterable, Iterator


def dependency_order(
    roots: Iterable[str],
    uses: Callable[[str], Iterable[str]],
    on_cycle: Callable[[list[str]], None] | None = None,
) -> list[str]:
    """The roots and all that they use, depth first.

    Unlike graphlib this keeps the order written wherever it can, and reports every cycle rather than the first.
    """
    order: dict[str, None] = {}
    path: dict[str, Iterator[str]] = {}
    for root in roots:
        if root not in order:
            path[root] = iter(uses(root))
        while path:
            name = next(reversed(path))
            used = next(path[name], None)
            if used is None:
                path.popitem()
                order[name] = None
            elif used in path:
                if on_cycle:
                    names = list(path)
                    on_cycle(names[names.index(used) :])
            elif used not in order:
                path[used] = iter(uses(used))
    return list(order)
