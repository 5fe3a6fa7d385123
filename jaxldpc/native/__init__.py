"""Numba plumbing: the kernel decorator and its cache, vectors, and worker threads."""
