"""How often a job says converged although it has missed a mode or a plateau.

A job is right within a distance of 0.05, and wrong past 0.10. The first call makes each case's reference.
"""

from benchmarks import trials
from benchmarks.cases import HIDDEN, LATER

if __name__ == "__main__":
    parser = trials.parser(__doc__, HIDDEN | LATER, seeds=25, default=HIDDEN)
    parser.add_argument(
        "--later", action="store_true", help=f"run {', '.join(LATER)}, which guided no design"
    )
    given = parser.parse_args()
    if given.later and given.names != list(HIDDEN):
        parser.error("give either names or --later")
    trials.report(list(LATER) if given.later else given.names, given)
