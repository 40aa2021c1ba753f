"""Trained classifiers, stored as plain arrays."""
