"""PV sites with known truth, for the demo, tests and accuracy benchmarks."""
