"""Shows a model and what was found about it, as text and as pictures."""
