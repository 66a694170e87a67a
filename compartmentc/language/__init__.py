"""From the text of a spec to a System, and back."""
