"""The five papers, each with its public functions, statistics, kernels and built-in data. None uses another."""
