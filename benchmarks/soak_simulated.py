"""`python -m benchmarks.soak_simulated`: seeded faults and takeovers on simulated switches."""

import sys
import time
import traceback
from collections import Counter
from multiprocessing import Pool

from tests.controller.cluster.test_takeover import random_takeovers

FAULTS = 10_000
ROUNDS = 50
MOST_SEEDS = 1000


def one(seed: int) -> Counter[str]:
    try:
        return random_takeovers(seed, ROUNDS)
    except Exception:
        print(f"\nseed {seed} failed: {traceback.format_exc()}", flush=True)
        return Counter(failed=1)


def main() -> int:
    seen, started = Counter[str](), time.monotonic()
    with Pool() as pool:
        for seed, found in enumerate(pool.imap(one, range(MOST_SEEDS))):
            seen += found
            print(f"\rseed {seed}, {seen['faults']} faults", end="", flush=True)
            if seen["faults"] >= FAULTS:
                break
    outcome = "FAILED" if seen["failed"] else "clean"
    print(f"\n{outcome} in {time.monotonic() - started:.0f} s: {dict(seen)}")
    return int(seen["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
