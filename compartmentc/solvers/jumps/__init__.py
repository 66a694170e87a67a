"""Stochastic runs. The kernel's files run unchanged as plain Python and under Numba, as the deterministic ones do."""
