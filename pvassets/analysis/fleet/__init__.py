"""Soilage across a fleet.

After Martin, Jaskie and Spanias, "PV Array Soilage Detection on Cyprus Solar Dataset".
"""
