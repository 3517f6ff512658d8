"""Resistivity surveys, as geophysicists' programs keep them.

A and B drive, M and N read, and electrode 0 is a remote one. A resistance is the voltage for 1 A.
"""
