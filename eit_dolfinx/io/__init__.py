"""Case files, measurement and mesh files, result folders and checkpoints."""
