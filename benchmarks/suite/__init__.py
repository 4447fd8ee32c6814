"""The asv suite. GMGN_BENCH_QUICK=1 shrinks it to a check that each benchmark runs."""
