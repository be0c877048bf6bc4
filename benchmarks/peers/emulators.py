"""Tools that fit a Gaussian process to the log posterior. They start from the prior, and stop unaided."""

import numpy as np

from benchmarks import tempered
from benchmarks.peers.approximations import least_squares
from benchmarks.peers.target import DRAWS, OutOfTime

LOWEST_LOG_DENSITY = -1e8  # PyVBMC takes only finite values
REACH = 5  # of GPry's box, in prior sds
PARTICLES = 4000  # that sample GPry's surrogate


def run_pyvbmc(target, seed):
    """Default options, with the prior's central 68% as the plausible box, and a start inside it."""
    from pyvbmc import VBMC

    def log_density(scores):
        return max(target.log_posterior_in_time(scores), LOWEST_LOG_DENSITY)

    box, start = np.ones(target.size), target.first_guess(seed)
    target.start()
    vbmc = VBMC(log_density, start, -np.inf * box, np.inf * box, -box, box, {"display": "off"}, seed=seed)
    try:
        posterior, results = vbmc.optimize()
        outcome = {"success": bool(results["success_flag"]), "capped": False}
    except OutOfTime:
        posterior, outcome = vbmc.iteration_history["vp"][-1], {"success": False, "capped": True}
    return target.cost() | outcome | {"distance": target.distance(posterior.sample(DRAWS)[0])}


def run_gpry(target, seed):
    """Its first runs come from the prior's central 68%.

    On a narrow posterior it then stops with an error, which advises a tighter start. So it gets a second try,
    from the Gaussian of a least-squares fit. The fit's runs count, and those of the first try do not.
    """
    target.start()
    record = _try_gpry(target, seed, ref_bounds=[[-1, 1]] * target.size)
    if record is None:
        fit, covariance = least_squares(target, seed)
        start = {"meancov": {"mean": fit.x, "cov": covariance}}
        record = _try_gpry(target, seed, initial_proposer=start)
    return record or target.cost() | {"distance": 1.0, "success": False, "capped": False}


def _try_gpry(target, seed, **start):
    """A record, or None if it gave up with an error.

    It uses BatchOptimizer and CorrectCounter. Its default acquisition runs a nested sampler again and again,
    which is very slow without PolyChord.
    """
    from gpry import Runner
    from gpry.gp_acquisition import GPAcquisitionError

    class WithFreeDraws(Runner):
        """Its own last sample is slow, and has too few effective draws to be judged fairly."""

        def generate_mc_sample(self, **_):
            def log_likelihood(scores):
                inside, logs = (abs(scores) < REACH).all(axis=1), np.full(len(scores), -np.inf)
                logs[inside] = self.surrogate.logp(scores[inside])
                return logs + 0.5 * (scores**2).sum(axis=1)

            with target.off_the_clock():
                draws = tempered.scores(log_likelihood, target.size, np.random.default_rng(seed), PARTICLES)
            self._last_mc_samples = {"X": draws, "w": np.ones(len(draws))}

    runner = WithFreeDraws(
        lambda scores: target.log_posterior_in_time(scores),
        bounds=[[-REACH, REACH]] * target.size,
        gp_acquisition="BatchOptimizer",
        convergence_criterion="CorrectCounter",
        seed=seed,
        verbose=0,
        **start,
    )
    earlier_rounds = target.rounds
    try:
        runner.run()
    except OutOfTime:
        runner.generate_mc_sample()
    except (GPAcquisitionError, RuntimeError) as error:
        if isinstance(error, GPAcquisitionError) or "finite initial samples" in str(error):
            return None
        raise
    return target.cost() | {
        "rounds": earlier_rounds + 1 + runner.current_iteration,
        "distance": target.distance(runner.last_mc_samples()["X"]),
        "success": runner.has_run and bool(runner.has_converged),
        "capped": not runner.has_run,
    }
