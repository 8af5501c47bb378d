"""Fits one model from each built-in plugin, or those named, to simulated data."""

import sys
import sysconfig

import multievent as me

CASES = {
    "cjs": (me.Design(5), {"phi": 0.8, "p": 0.5}),
    "stopover": (me.Design(6, 600), {"arrival": 0.4, "stay": 0.7, "p": 0.6}),
    "robust_design": (me.Design(periods=[3] * 4), {"S": 0.8, "p": 0.5, "leave": 0.2, "stay_away": 0.5}),
    "joint_live_dead": (me.Design(6, 200), {"S": 0.8, "F": 0.8, "r": 0.3, "p": 0.5}),
    "mixed_migration": (me.Design(6, 200), {"pi": 0.4, "theta": 0.5}),
    "hair_snare": (me.Design(5, 150), {"p": 0.5, "c": 0.3, "rate": 1.0, "success": 0.85}),
}

if __name__ == "__main__":
    assert me.__file__.startswith(sysconfig.get_path("purelib")), "this is not the installed package"
    for name in sys.argv[1:] or CASES:
        model, (design, values) = me.load_model(name), CASES[name]
        fit = model.fit(model.simulate(design, values, seed=1), starts=1)
        first = next(family for family in ("p", "theta") if family in values)
        row = fit.estimates(first).iloc[0]
        assert fit.converged and abs(row.estimate - values[first]) < 4 * row.se, fit
        print(f"{name}: {first} = {row.estimate:.3f}")
