"""Cells and numbers in text files and workbooks, as people write them."""
