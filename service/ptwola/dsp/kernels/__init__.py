"""The default preset's per-frame path, compiled by numba. Private: any of it may change.

Each module pairs a state (a named tuple of arrays, built in Python) with the kernels that advance it by one frame.
A spectrum has shape (2, width), real parts then imaginary parts, and is worked on in groups of 16 neighbouring bins.
"""
