"""The host side of kernels/cuda."""
