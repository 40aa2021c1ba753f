"""Readings that live elsewhere: in an object store, a database or an upstream asset."""
