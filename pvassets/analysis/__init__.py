"""The science: pure functions on arrays and frames, with no Dagster and no I/O."""
