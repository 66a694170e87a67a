"""From a System to the source of a Python module."""
