"""One value and gradient: against the forward-backward kernel alone, and against autograd through numpy."""

import autograd
import autograd.numpy as anp
import numpy as np

import multievent as me
from multievent.kernels.forward import forward_backward
from tests.benchmarks import measuring
from tests.benchmarks.measuring import ratio, seconds, shown


def against_the_kernel(animals, occasions):
    model = me.load_model("joint_live_dead").constrain(**dict.fromkeys(["S", "F", "r", "p"], "~ time"))
    design = me.Design(occasions, measuring.spread_over(animals, occasions))
    likelihood = model._compile(
        model.simulate(design, {"S": 0.89, "F": 0.91, "r": 0.17, "p": 0.2}, seed=1)
    ).likelihood
    free, (part,) = np.full(likelihood.size, 0.3), likelihood.parts
    values = likelihood.values(free)[0]
    arguments = (part.operators, part.forest, values, np.zeros(len(values)), part.n_states, part.height)
    likelihood.value_and_gradient(free)
    whole = seconds(lambda: likelihood.value_and_gradient(free), 9, 500)
    alone = seconds(lambda: forward_backward(*arguments), 9, 500)
    traced = autograd.value_and_grad(likelihood)
    print(
        f"Live-dead, {animals:,} x {occasions} ({len(part.forest.depth)} steps): {shown(whole)}, "
        f"kernel alone {shown(alone)}, ratio {ratio(whole, alone)}; "
        f"called through autograd {shown(seconds(lambda: traced(free), 9, 200))}"
    )


def plain_pass(events, counts):
    """Arnason-Schwarz over the distinct histories, all at once, in autograd.numpy."""
    first, n = (events > 0).argmax(axis=1), 3
    seen = events[:, :, None] == np.arange(1, n + 1)
    others = np.array([[np.arange(n) == to for to in range(n) if to != at] for at in range(n)], float)

    def loglik(logits):
        S, p = 1 / (1 + anp.exp(-anp.reshape(logits[:30], (2, 5, n))))
        odds = anp.einsum("tak,akb->tab", anp.exp(anp.reshape(logits[30:], (5, n, n - 1))), others) + np.eye(
            n
        )
        moves = S[:, :, None] * odds / anp.sum(odds, axis=2, keepdims=True)
        alive, dead = seen[:, 0] * 1.0, np.zeros(len(events))
        for t in range(1, events.shape[1]):
            missed = events[:, t] == 0
            dead = (dead + anp.dot(alive, 1 - S[t - 1])) * missed
            alive = anp.dot(alive, moves[t - 1]) * (seen[:, t] * p[t - 1] + missed[:, None] * (1 - p[t - 1]))
            alive = alive + seen[:, t] * (first == t)[:, None]
        return anp.dot(counts, anp.log(anp.sum(alive, axis=1) + dead))

    return autograd.value_and_grad(loglik)


def against_autograd(model, data):
    data = data.collapse()
    plain, likelihood = plain_pass(data.events, data.counts), model._compile(data).likelihood
    free = np.full(60, -0.4)
    (expected, slopes), (value, gradient) = plain(free), likelihood.value_and_gradient(free)
    assert abs(value - expected) < 1e-7 and np.allclose(np.sort(slopes), np.sort(gradient))
    theirs, mine = (
        seconds(lambda: plain(free), 9, 20),
        seconds(lambda: likelihood.value_and_gradient(free), 9, 500),
    )
    print(
        f"The geese, 60 coefficients: {shown(mine)}, plain autograd {shown(theirs)}, "
        f"ratio {ratio(theirs, mine)}; target 15"
    )


def main():
    print("Target: at most 3 times the kernel's time, or 50 us more")
    for size in ((900, 10), (18_411, 18), (95_000, 20)):
        against_the_kernel(*size)
    if geese := measuring.geese():
        against_autograd(*geese)


if __name__ == "__main__":
    main()
