"""Matrices that are written out cell by cell, as programs print them and spreadsheets save them.

`reader` finds the table in a text, whatever its cells hold. `binary.to_matrix` takes them as 0 and 1,
and `whole.to_array` as shifts or edge counts.
"""
