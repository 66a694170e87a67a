"""Lowers a `System` to kernel functions: loops, loads, stores and selects over the record of a run."""
