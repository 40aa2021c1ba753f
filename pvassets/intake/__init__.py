"""The inbox and other sources of readings, and the register of the files that came from them."""
