"""The asv suite. GMGN_BENCH_QUICK=1 shrinks it to a check that each benchmark runs.

asv starts a process for every case, and importing PhysicsNeMo takes ten seconds. So the files here
import nothing heavy: each `setup_cache` measures all its cases at once, with the code in measure/,
and the `track_` methods look them up. NaN marks a case that does not apply.

measure/ has no __init__.py, or asv would import all of it on every commit to look for benchmarks.
"""
