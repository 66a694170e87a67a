"""Stochastic runs. Their kernel runs as plain Python and as native code, as the deterministic one does."""
