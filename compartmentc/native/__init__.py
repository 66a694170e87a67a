"""Compiles a small subset of Python to machine code, for one run or for many side by side. It knows no model."""
