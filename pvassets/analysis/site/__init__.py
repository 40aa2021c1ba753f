"""One site from its power alone: clock, sun, clear days, geometry, soiling and shade."""
