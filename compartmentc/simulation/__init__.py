"""Runs a generated module on the back ends, and gives the numbers their names."""
