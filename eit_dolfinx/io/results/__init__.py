"""Result folders and checkpoints."""
