"""Turns a System as it was written into the one that is solved."""

from dataclasses import replace
from typing import TypeVar

from compartmentc.ir.delays import unfold_delays
from compartmentc.ir.expressions import Add, Call, Expr, Product, multiply
from compartmentc.ir.stages import Unfolded, unfold_stages
from compartmentc.ir.system import Assignment, Flow, System

_Action = TypeVar("_Action", bound=Flow | Assignment)


def unfold(system: System) -> Unfolded:
    staged, stored_as = unfold_stages(system)
    return Unfolded(unfold_delays(_with_checked_shares(staged)), stored_as)


def _with_checked_shares(system: System) -> System:
    """A share that a run can change makes its rate NaN while it is outside 0 to 1, which stops the run.

    One that should be 0, like the rest after shares that add up to 1, would otherwise be noise that no step can follow.
    """

    def checked(action: _Action) -> _Action:
        if not (isinstance(action, Flow) and action.share.names):
            return action
        check = Call("checked_share", (action.share, _uncancelled(action.share)))
        return replace(action, value=multiply((action.value, check)), share=multiply((action.share, check)))

    if not any(flow.share.names for flow in system.moves):
        return system
    events = tuple(replace(event, actions=tuple(map(checked, event.actions))) for event in system.events)
    return replace(system, flows=tuple(map(checked, system.flows)), events=events)


def _uncancelled(share: Expr) -> Expr:
    """With only the first term of each factor that is a sum."""
    if isinstance(share, Product):
        return replace(share, factors=tuple(map(_uncancelled, share.factors)))
    return share.terms[0] if isinstance(share, Add) else share
