"""How many random networks solve in both forms, agree, and conserve what they must.

python benchmarks/robustness.py [--heated] [COUNT [FIRST_SEED]]
"""

import argparse
import random
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import heated_checks
import heated_towns
import random_networks


def attempt(heated, seed):
    """The fault of one network or `None`, and the CPU time in s."""
    began = time.process_time()
    try:
        if heated:
            heated_checks.check(heated_towns.Town(random.Random(seed)).net)
        else:
            random_networks.check(random_networks.Generator(random.Random(seed)).net)
    except Exception as error:
        return f"{type(error).__name__}: {str(error)[:150]}", time.process_time() - began
    return None, time.process_time() - began


def main(count=1000, first=0, heated=False):
    seeds, passed, slowest = range(first, first + count), 0, (0, None)
    with ProcessPoolExecutor() as pool:
        outcomes = pool.map(partial(attempt, heated), seeds)
        for seed, (fault, seconds) in zip(seeds, outcomes, strict=True):
            passed, slowest = passed + (fault is None), max(slowest, (seconds, seed))
            if fault:
                print(f"seed {seed} ({seconds:.1f} s): {fault}", flush=True)
    print(f"{passed} of {count} passed. The slowest, seed {slowest[1]}, took {slowest[0]:.1f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("--heated", action="store_true", help="towns with heat and controllers")
    main(**vars(parser.parse_args()))
