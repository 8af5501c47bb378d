"""Link functions: onto the tape for the likelihood, and in numpy for starts and intervals."""

import numpy as np
import sympy as sp
from scipy import special

from multievent.compiler.foreign import Function, placeholder
from multievent.compiler.tape import ONE, Tape
from multievent.errors import ModelError
from multievent.kernels import tape as ops

DEFAULT_LINKS = {"probability": "logit", "positive": "log", "real": "identity"}


def inverse_on_tape(tape: Tape, link: str, predictor: int) -> int:
    if link == "identity":
        return predictor
    if link == "log":
        return tape.exp(predictor)
    if link in ("logit", "mlogit"):
        odds = tape.exp(predictor)
        complement = tape.divide(ONE, tape.add(ONE, odds))
        value = tape.multiply(odds, complement)
    elif link == "probit":
        value, complement = (tape.apply(ops.NORMAL_CDF, x) for x in (predictor, tape.negate(predictor)))
    else:
        exponent = tape.negate(tape.exp(predictor if link == "cloglog" else tape.negate(predictor)))
        value, complement = tape.negate(tape.apply(ops.EXPM1, exponent)), tape.exp(exponent)
        if link == "loglog":
            value, complement = complement, value
    tape.set_complement(value, complement, rational=link in ("logit", "mlogit"))
    tape.atoms |= {value, complement}
    return value


def shifted_on_tape(tape: Tape, link: str, value: int, shift: int) -> int:
    """A value whose predictor has `shift` added. One of 0 or 1 stays where it is."""
    if link not in ("logit", "mlogit"):
        return inverse_on_tape(tape, link, tape.add(_link_on_tape(tape, link, value), shift))
    weights = tape.multiply(value, tape.exp(shift)), tape.subtract(ONE, value)
    value, complement = (tape.divide(weight, tape.add(*weights)) for weight in weights)
    tape.set_complement(value, complement)
    tape.atoms |= {value, complement}
    return value


def _link_on_tape(tape: Tape, link: str, value: int) -> int:
    if link == "probit":
        return tape.call(Function(sp.sqrt(2) * sp.erfinv(2 * placeholder(0) - 1), 1), [value])[0]
    if link == "cloglog":
        return tape.log(tape.negate(tape.apply(ops.LOG1P, tape.negate(value))))
    if link == "loglog":
        return tape.negate(tape.log(tape.negate(tape.log(value))))
    return tape.log(value) if link == "log" else value


def to_link(link: str, value: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        if link in ("logit", "mlogit"):
            return special.logit(value)
        if link == "log":
            return np.log(value)
        if link == "probit":
            return special.ndtri(value)
        if link == "cloglog":
            return np.log(-np.log1p(-value))
        if link == "loglog":
            return -np.log(-np.log(value))
    if link != "identity":
        raise ModelError(f"The link {link!r} is unknown.")
    return np.asarray(value, float)


def from_link(link: str, predictor: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        if link in ("logit", "mlogit"):
            return special.expit(predictor)
        if link == "log":
            return np.exp(predictor)
        if link == "probit":
            return special.ndtr(predictor)
        if link == "cloglog":
            return -np.expm1(-np.exp(predictor))
        if link == "loglog":
            return np.exp(-np.exp(-predictor))
    return np.asarray(predictor, float)


def slope(link: str, value: np.ndarray) -> np.ndarray:
    """The derivative of the value with respect to its predictor."""
    with np.errstate(all="ignore"):
        if link in ("logit", "mlogit"):
            return value * (1 - value)
        if link == "log":
            return np.asarray(value, float)
        if link == "probit":
            return np.exp(-0.5 * special.ndtri(value) ** 2) / np.sqrt(2 * np.pi)
        if link == "cloglog":
            return -(1 - value) * np.log1p(-value)
        if link == "loglog":
            return -value * np.log(value)
    return np.ones_like(value, float)
