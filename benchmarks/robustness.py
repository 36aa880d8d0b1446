"""How many random well-posed networks pass `random_networks.check`.

python benchmarks/robustness.py [COUNT [FIRST_SEED]]
"""

import random
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from random_networks import Generator, check


def attempt(seed):
    began = time.process_time()
    try:
        check(Generator(random.Random(seed)).net)
    except Exception as error:
        return f"{type(error).__name__}: {str(error)[:150]}", time.process_time() - began
    return None, time.process_time() - began


def main(count=1000, first=0):
    seeds, passed, slowest = range(first, first + count), 0, (0, None)
    with ProcessPoolExecutor() as pool:
        for seed, (fault, seconds) in zip(seeds, pool.map(attempt, seeds), strict=True):
            passed, slowest = passed + (fault is None), max(slowest, (seconds, seed))
            if fault:
                print(f"seed {seed} ({seconds:.1f} s): {fault}", flush=True)
    print(f"{passed} of {count} passed. The slowest, seed {slowest[1]}, took {slowest[0]:.1f} s.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
