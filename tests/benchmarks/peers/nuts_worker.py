"""The NumPyro model and its chains. `nuts.py` runs this in a fresh process, as JAX's settings are global."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import expit, logit
from numpyro import distributions
from numpyro.infer import NUTS, init_to_median


def log_likelihood(rates: jax.Array, masks: np.ndarray, counts: np.ndarray) -> jax.Array:
    """The forward pass, over all histories at once. `rates` is intervals by (S, F, r, p)."""

    def step(forward: tuple, interval: tuple) -> tuple:
        inside, outside, dead = forward
        (S, F, r, p), (released, seen, missed, recovered, never_again, over) = interval
        inside = inside + released
        return (
            inside * (seen * (S * F * p) + missed * (S * F * (1 - p)) + over),
            missed * (inside * (S * (1 - F)) + outside * S),
            dead + (inside + outside) * (recovered * ((1 - S) * r) + never_again * ((1 - S) * (1 - r))),
        ), None

    forward, _ = jax.lax.scan(step, (jnp.zeros(len(counts)),) * 3, (rates, masks), unroll=True)
    return counts @ jnp.log(sum(forward))


def model(given: dict[str, np.ndarray]) -> None:
    mean = numpyro.sample("mean", distributions.Uniform(given["lower"], given["upper"]))
    sd = numpyro.sample("sd", distributions.Uniform(0.0, given["sd_upper"]))
    effect = numpyro.sample("effect", distributions.Normal().expand([len(given["masks"]), 4]))
    rates = expit(logit(mean) + sd * effect)
    numpyro.factor("histories", log_likelihood(rates, given["masks"], given["counts"]))


def compiled_chain(given: dict[str, np.ndarray], warmup: int, draws: int) -> Callable:
    """A whole chain as one compiled function of its key. `MCMC.run` would mix compiling with sampling."""

    def chain(key: jax.Array) -> tuple:
        kernel = NUTS(
            lambda: model(given),
            target_accept_prob=float(given["target_accept"]),
            init_strategy=init_to_median,
        )

        def advance(state: tuple, _: None) -> tuple:
            state = kernel.sample(state, (), {})
            return state, (state.z, state.diverging)

        start = kernel.init(key, warmup, model_args=(), model_kwargs={})
        _, (free, diverging) = jax.lax.scan(advance, start, length=warmup + draws)
        values = jax.vmap(kernel.postprocess_fn((), {}))(free)
        return values["mean"][warmup:], values["sd"][warmup:], diverging[warmup:]

    return jax.jit(chain).lower(jax.random.PRNGKey(0)).compile()


def main() -> None:
    given = dict(np.load("given.npz"))
    chains, warmup, draws, cores, seed = given["settings"].tolist()
    keys = list(jax.random.split(jax.random.PRNGKey(seed), chains))
    started = time.perf_counter()
    chain = compiled_chain(given, warmup, draws)
    compiled, cpu_start = time.perf_counter(), time.process_time()
    with ThreadPoolExecutor(cores) as pool:
        runs = list(pool.map(lambda key: jax.block_until_ready(chain(key)), keys))
    seconds, cpu_seconds = time.perf_counter() - compiled, time.process_time() - cpu_start
    mean, sd, diverging = (np.array(part) for part in zip(*runs, strict=True))
    np.savez(
        "result.npz",
        mean=mean,
        sd=sd,
        diverging=diverging,
        compile_seconds=compiled - started,
        seconds=seconds,
        cpu_seconds=cpu_seconds,
    )


if __name__ == "__main__":
    main()
