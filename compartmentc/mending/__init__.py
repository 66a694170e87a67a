"""Applies the mends that errors carry, and lays a spec out."""
