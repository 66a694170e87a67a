"""What can be proved about a System, and what is probably a slip."""
