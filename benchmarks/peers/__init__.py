"""True runs to a right posterior, and the time spent outside the model, for ampc and its peers.

    python -m benchmarks.peers run ampc algorithm3 emcee
    PYVBMC_ENVIRONMENT/bin/python -m benchmarks.peers run pyvbmc
    TINYDA_ENVIRONMENT/bin/python -m benchmarks.peers run tinyda
    python -m benchmarks.peers report --plot peers.png

Each environment holds ampc and one of the requirements files in `benchmarks`. Every finished task (a tool,
a case and a seed) is a line in `benchmarks/results/peers.jsonl`, so the same command resumes.
"""
