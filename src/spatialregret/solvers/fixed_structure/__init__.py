"""The local search over the parameters of a fixed structure, such as gains, filters or PID blocks."""
