"""Runs, rounds, distance and false claims of success, for ampc and the tools that its users might pick.

    python -m benchmarks.peers                 # measure ampc, and renew docs/peers.md
    python -m benchmarks.peers --report-only
    ENVIRONMENT/bin/python -m benchmarks.peers gpry --seeds 3 --cpu-limit 60

Each tool's rows replace its last ones in benchmarks/peers/measured.csv. A peer's environment holds ampc and
one of the requirements files in `benchmarks`. Its finished jobs are kept in benchmarks/results/peers.jsonl,
so the same command resumes. ampc's own jobs are always run again.
"""
