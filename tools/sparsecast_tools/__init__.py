"""The command line, the benchmarks and the published methods."""
