"""Per-panel diagnosis: expected power, anomaly intervals, faults and incidents."""
