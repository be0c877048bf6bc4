"""The default sampler on sloppy posteriors, and on models with a solver's jitter.

A job is right within a distance of 0.05, and wrong past 0.10. A case named heat2-jitter-0.1 adds 0.1 sds of
the noise to each output, and is judged by the clean model's posterior. The first call makes the references.
"""

from benchmarks import trials
from benchmarks.cases import ROUGH, SLOPPY

if __name__ == "__main__":
    given = trials.parser(__doc__, SLOPPY | ROUGH, seeds=10).parse_args()
    trials.report(given.names, given)
