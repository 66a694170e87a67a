"""Gives errors their mends: the edits that put a spec right where its text has exactly one reading."""
