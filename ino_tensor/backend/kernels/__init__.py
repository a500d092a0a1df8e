"""Compiled host kernels, reached through `Backend.kernels`. Each has an array path that the tests hold it equal to."""
