"""The paper's analyses, as formulas and priors."""

import multievent as me

CITATION = (
    "Weegman MD, Wilson S, Alisauskas RT, Kellett DK (2020). Assessing bias in demographic estimates from "
    "joint live and dead encounter models. PeerJ 8: e9382."
)
_BOUNDS_OF_MEANS: dict[str, dict[str, tuple[float, float]]] = {
    "simulations": {"S": (0, 1), "F": (0, 1), "r": (0, 1), "p": (0, 1)},
    "geese": {"S": (0.5, 1), "F": (0.5, 1), "r": (0, 0.5), "p": (0, 0.3)},
}


def joint_preset(model: me.Model, preset: str, by_site: bool) -> me.Model:
    """A uniform prior on each mean, and a normal year effect on each logit."""
    if not isinstance(preset, str) or preset not in _BOUNDS_OF_MEANS:
        raise me.ModelError(f"preset={preset!r} is unknown. Choose from: {', '.join(_BOUNDS_OF_MEANS)}.")
    means = {name: me.priors.uniform(*bounds) for name, bounds in _BOUNDS_OF_MEANS[preset].items()}
    # The paper states no prior for the standard deviations: this one is ours.
    deviations = {f"sd_{name}_time": me.priors.half_normal(1) for name in means}
    formula = "~ state + (1 | time)" if by_site else "~ 1 + (1 | time)"
    return model.constrain(**dict.fromkeys(means, formula)).with_priors(means | deviations)


def recovery_preset(model: me.Model, preset: str, form: str) -> me.Model:
    """A free `S` and `r` for each year, with uniform priors."""
    if (preset, form) != ("geese", "seber"):
        raise me.ModelError(
            f"There is no preset {preset!r} for form={form!r}. The paper has one: preset='geese', in Seber's form."
        )
    priors = {"S": me.priors.uniform(0, 1), "r": me.priors.uniform(0.1, 0.4)}
    return model.constrain(S="~ time", r="~ time").with_priors(priors)
