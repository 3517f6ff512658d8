"""Checking measurements against a uniform body, before an image is made of them."""
