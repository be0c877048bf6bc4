"""How often a job says converged although it has missed a mode or a plateau.

A job is right within a distance of 0.05, and wrong past 0.10. The first call makes each case's reference.
"""

from benchmarks import trials
from benchmarks.cases import HIDDEN

if __name__ == "__main__":
    given = trials.parser(__doc__, HIDDEN, seeds=25).parse_args()
    trials.report(given.names, given)
