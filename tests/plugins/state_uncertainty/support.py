import math

import numpy as np

import multievent as me


def chance(model, history, values, **study):
    return math.exp(model.loglik(me.Histories([history], **study), values))


def estimates(fit, name, column="estimate"):
    return fit.estimates(name)[column].to_numpy()


def random_probabilities(seed):
    """A function that draws an array of probabilities, or one."""
    generator = np.random.default_rng(seed)
    return lambda *shape: generator.uniform(0.15, 0.85, shape or None)
