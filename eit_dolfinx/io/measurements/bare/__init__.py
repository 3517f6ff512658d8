"""Bare numbers, a frame at a time, which only a case file explains."""
