"""A stochastic run's rows and peaks. Keeping them draws no random numbers, so it cannot change the run."""

from compartmentc.solvers.jumps.record import Jumps
from compartmentc.solvers.jumps.variables import move_variables
from compartmentc.solvers.workspace import Control, Workspace

# For each tracked sum.
TRACK_SIZE = 3
LEVEL, PEAK, PEAK_TIME = range(TRACK_SIZE)


def write_rows(j: Jumps, c: Control, w: Workspace, before: float) -> None:
    while j.row < j.row_count and w.times[j.row] < before:
        if j.has_variables and not j.is_tau and w.times[j.row] > c.t:
            move_variables(c, w, w.times[j.row])
        first = j.run * (c.states + j.tallies) * j.row_count + j.row
        for i in range(c.states):
            j.rows[first + i * j.row_count] = j.y[i]
        for i in range(j.tallies):
            flow, reverse = j.tallied[i], j.reverse_of[j.tallied[i]]
            j.rows[first + (c.states + i) * j.row_count] = j.counts[flow] - j.counts[reverse]
            j.counts[flow] = j.counts[reverse] = 0.0
        j.row += 1


def set_level(j: Jumps, k: int, level: float, t: float) -> None:
    j.tracks[TRACK_SIZE * k + LEVEL] = level
    if level > j.tracks[TRACK_SIZE * k + PEAK]:
        j.tracks[TRACK_SIZE * k + PEAK] = level
        j.tracks[TRACK_SIZE * k + PEAK_TIME] = t


def measure_levels(j: Jumps, t: float) -> None:
    for k in range(j.tracked):
        level = 0.0
        for e in range(j.part_starts[k], j.part_starts[k + 1]):
            level += j.y[j.parts[e]]
        set_level(j, k, level, t)


def note_event(j: Jumps, flow: int, t: float) -> None:
    j.counts[flow] += 1.0
    for e in range(j.effect_starts[flow], j.effect_starts[flow + 1]):
        k = j.affected[e]
        set_level(j, k, j.tracks[TRACK_SIZE * k + LEVEL] + j.effects[e], t)
