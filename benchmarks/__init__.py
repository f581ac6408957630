"""Benchmarks (`make bench`) and long studies (`make study`). Neither runs in CI."""
