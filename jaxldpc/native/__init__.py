"""Numba plumbing: the kernel decorator and its cache, vectors, random numbers and worker threads."""
