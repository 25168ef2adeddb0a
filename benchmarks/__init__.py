"""Speed and memory, measured beside general solvers. Run ``python -m benchmarks [NAME...]``."""
