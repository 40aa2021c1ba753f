"""Solar telemetry to answers. The public Python API is listed in docs/python.md."""
