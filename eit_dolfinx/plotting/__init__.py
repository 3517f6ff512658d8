"""Pictures and the report.

`scene` gathers what they show onto one rank; nothing else here uses MPI.
"""
