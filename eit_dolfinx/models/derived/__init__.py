"""Forward models that are made from another: its real and imaginary parts, and quick surrogates."""
