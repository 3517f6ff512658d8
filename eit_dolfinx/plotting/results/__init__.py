"""Drawing a result: `gathering` makes its scene, and a process of its own makes the files."""
