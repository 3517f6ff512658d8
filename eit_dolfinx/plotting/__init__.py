"""Pictures and the report.

`gathering` collects what they show from all ranks; nothing else here uses MPI.
"""
