"""Parquet tables with atomic writes, and the DuckDB catalog over them."""
