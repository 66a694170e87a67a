"""SBML in and out. `importing` and `exporting` lead through the other files."""
