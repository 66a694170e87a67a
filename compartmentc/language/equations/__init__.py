"""Reads differential equations as flows. The flows always add up to the equations; only their routes are inferred.

`terms` multiplies the equations out, `families` gathers the monomials that describe one process, `reactions` gives
each family its origins and targets, and `moves` links different elements of groups. `flows` calls them in
turn, and has the results written out by `spelling` and `names`.
"""
