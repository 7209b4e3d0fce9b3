"""The benchmark and the profiler. docs/benchmarks.md gives the method and the figures."""
