"""Trains a small agent in the Gymnasium environment, and runs it as a scheme.

mplste replay nsfnet --demands daily:days=7 --train 120 --scheme igp,examples/agent.py
"""

import numpy as np

from te_apps.gym import SplitEnv


class Agent:
    """A softmax over each pair's candidates, whose logits are linear in the pair's last rate.

    It learns from rewards alone, by evolution strategies with mirrored noise (Salimans and others,
    "Evolution strategies as a scalable alternative to reinforcement learning").
    """

    def __init__(self, steps=10_000, noise=0.3, rate=0.3, seed=0):
        self.steps, self.noise, self.rate = steps, noise, rate
        self.rng = np.random.default_rng(seed)

    def train(self, view):
        if len(view.history) < 2:
            raise ValueError("too few matrices; give --train N, or live :history=SERIES")
        options = {"candidates": view.shape[1], "disjoint": view.disjoint, "length": 1}
        self.env = env = SplitEnv(view.network, view.history, **options)
        self.theta = np.zeros((2, *view.shape))
        self.theta[0] -= np.arange(view.shape[1])  # It starts out fond of short paths.
        for step in range(self.steps):
            start = {"start": self.rng.integers(1, len(view.history))}
            nudge = self.rng.standard_normal(self.theta.shape)
            better, worse = (
                env.step(self.act(self.theta + side * nudge, env.reset(options=start)[0]))[1]
                for side in (self.noise, -self.noise)
            )
            self.theta += self.rate * (1 - step / self.steps) * (better - worse) * nudge

    def act(self, theta, observation):
        logits = theta[0] + theta[1] * observation[:, None]
        return np.exp(logits - logits.max(axis=1, keepdims=True)).ravel()

    def split(self, view):
        return self.env.weights(self.act(self.theta, self.env.observe(view)))
