"""A regular package, since a peer in the benchmarks installs its own `tests`, which would hide a bare folder."""
