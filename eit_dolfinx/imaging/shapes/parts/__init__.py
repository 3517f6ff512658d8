"""The four parts of the inverse problem for objects."""
