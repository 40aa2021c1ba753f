"""Cleanings, seen in an array's voltage, current and module temperature.

After Heinrich et al., "Detection of cleaning interventions on photovoltaic modules with machine learning", 2020.
"""
