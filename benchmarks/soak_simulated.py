"""`python -m benchmarks.soak_simulated`: seeded faults and takeovers on simulated switches."""

import time
from collections import Counter
from itertools import count

from tests.controller.cluster.test_takeover import random_takeovers

FAULTS = 10_000
ROUNDS = 50


def main() -> None:
    seen, started = Counter(), time.monotonic()
    for seed in count():
        print(f"\rseed {seed}, {seen['faults']} faults", end="", flush=True)
        seen += random_takeovers(seed, ROUNDS)
        if seen["faults"] >= FAULTS:
            break
    print(f"\nclean in {time.monotonic() - started:.0f} s: {dict(seen)}")


if __name__ == "__main__":
    main()
