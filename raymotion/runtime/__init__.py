"""How torch runs: devices, threads, seeds, precision, compilation and the CPU kernels."""
