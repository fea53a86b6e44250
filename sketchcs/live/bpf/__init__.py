"""The sketch's update as an eBPF program: written in Python, compiled by numba, and loaded by bpf(2)."""
