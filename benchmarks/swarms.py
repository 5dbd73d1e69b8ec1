"""mrmr-pso beside the swarm optimisers that Hag et al. compare with, on one budget."""

from functools import partial

from benchmarks.searches import compare, eegmat, run_niapy
from wakeband_trainer.searches.damped import DampedRidge
from wakeband_trainer.searches.limits import Limiter
from wakeband_trainer.searches.mrmr_pso import MrmrPso
from wakeband_trainer.searches.sample import Sample

PARTICLES, STEPS = 50, 40


def swarm_search(kind, problem, rng, progress):
    loss = DampedRidge(problem, Sample(problem, rng), Limiter(problem)).loss
    algorithm = kind(population_size=PARTICLES, seed=int(rng.integers(2**31)))
    return run_niapy(algorithm, loss, len(problem.names), PARTICLES * STEPS)


def main():
    from niapy.algorithms import basic

    kinds = {
        "bat": basic.BatAlgorithm,
        "firefly": basic.FireflyAlgorithm,
        "grey wolf": basic.GreyWolfOptimizer,
        "moth-flame": basic.MothFlameOptimizer,
        "plain PSO": basic.ParticleSwarmAlgorithm,
    }
    print(f"{PARTICLES * STEPS} evaluations each, of one loss. Repeats are not candidates.")
    peers = {name: partial(swarm_search, kind) for name, kind in kinds.items()}
    compare({"mrmr-pso": MrmrPso(PARTICLES, STEPS), **peers}, eegmat())


if __name__ == "__main__":
    main()
