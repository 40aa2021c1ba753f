"""Thin assets, a module per area."""
