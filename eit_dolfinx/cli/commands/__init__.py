"""One module a command, each with a function `run`; and the `inputs` that they share."""
