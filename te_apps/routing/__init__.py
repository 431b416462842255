"""Path search kernels and ECMP."""
