"""Runs side by side in the lanes of vectors, through a kernel that is compiled together with one small model."""
