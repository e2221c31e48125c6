"""Each case is one study, and says whether its 95% interval held the answer."""

from functools import partial

import numpy as np
import pandas as pd
from helpers import DOSES, assay, covers, hill, one_stage, plate, quiet, stacked, status, two_stage
from scipy import optimize, special


def _dose_at(curve, level):
    return optimize.brentq(lambda dose: curve(dose) - level, 1e-3, 1e4)


def _curve(rng):
    """A falling curve that is not a logistic in log dose."""
    middle, power = rng.uniform(8, 40), rng.uniform(0.6, 1.4)
    return lambda dose: 10 + 90 * np.exp(-((dose / middle) ** power))


def relative(rng, to):
    curve = _curve(rng)
    results = assay(plate(curve, 4, controls=3, seed=rng), 0.25, relative=to)
    return covers(results, _dose_at(curve, 100 - (100 - curve(DOSES[-1]) * (to == "span")) / 4))


def extra_risk(rng):
    curve, dose = _curve(rng), np.r_[0, DOSES]
    data = {"dose": dose, "y": rng.binomial(40, 1 - 0.9 * (curve(dose) - 10) / 90)}
    results = assay(data, 0.5, relative="control", family="binomial", trials=40)
    return covers(results, _dose_at(curve, 55))


def unknown(rng):
    curve = _curve(rng)
    row = assay(plate(curve, seed=rng), None).calibrate(rng.normal(55, 3)).iloc[0]
    return row["ci_lower"] <= _dose_at(curve, 55) <= row["ci_upper"]


def high_unknown(rng):
    """An immunoassay: a blank and 7 doubling standards in duplicate, with a CV of 6%."""
    half, answer = np.exp(rng.uniform(-1, 1)), rng.uniform(0.3, 0.7)
    dose = np.repeat([0, *0.5 ** np.arange(7), answer], 2)
    y = (0.02 + dose / (dose + half)) * rng.gamma(1 / 0.06**2, 0.06**2, len(dose))
    standards = assay({"dose": dose[:-2], "y": y[:-2]}, None)
    row = quiet(standards.calibrate, y[-2:], samples=["a", "a"]).iloc[0]
    return row["ci_lower"] <= answer <= row["ci_upper"]


def _no_difference(results):
    return quiet(results.compare_groups)["pvalue"][0] >= 0.05


def shared_controls(rng):
    curve = _curve(rng)
    frames = [plate(curve, seed=rng, g=g) for g in "ab"] + [plate(curve, 3, 0, 2, rng, g="none")]
    options = {"relative": "control", "groups": "g", "control_group": "none"}
    return _no_difference(assay(stacked(frames), 0.25, **options))


def unlike_shapes(rng):
    curve = _curve(rng)
    middle = _dose_at(curve, 55)

    def two_phases(dose):
        return 0.5 * hill(dose, middle / 3, 2) + 0.5 * hill(dose, middle * 3, 2)

    data = stacked([plate(curve, seed=rng, g="a"), plate(two_phases, seed=rng, g="b")])
    return _no_difference(assay(data, groups="g"))


def paired(rng):
    curve = _curve(rng)
    data = stacked(
        plate(lambda dose, by=by: curve(dose * by), 3, 1, seed=rng, g=g, animal=animal)
        for animal, by in enumerate(rng.lognormal(0, 0.4, 6))
        for g in "ab"
    )
    return _no_difference(assay(data, groups="g", clusters="animal"))


def named_method(rng, method):
    make = one_stage if method in ("osp", "lr") else two_stage
    data = stacked(make(seed=rng).assign(g=g) for g in "ab")
    staged = {"stage": "stage"} if "stage" in data else {}
    fit = {"method": method, "n_boot": 1000, "rng": rng}
    return _no_difference(assay(data, 0.35, "y ~ x", fit, groups="g", **staged))


def _shifted(rng, doses=None):
    """Two preparations with one curve, and the ratio of their equally effective doses."""
    curve, ratio = _curve(rng), rng.uniform(0.6, 1.6)
    data = stacked(
        [plate(curve, seed=rng, g="a"), plate(lambda d: curve(d / ratio), seed=rng, g="b")]
    )
    if doses is not None:
        dose = _dose_at(curve, 55) * np.tile(np.repeat(doses, 6), 2)
        test = np.repeat([0, 1], len(dose) // 2)
        data = {"dose": dose, "y": rng.normal(curve(dose / ratio**test), 3), "g": test}
    return assay(data, None, groups="g", fit={"common": "shape"}), ratio


def potency(rng, doses=None):
    results, ratio = _shifted(rng, doses)
    row = quiet(results.compare_groups).iloc[0]
    return row["ci_lower"] <= ratio <= row["ci_upper"]


def parallel(rng, doses=None):
    return _shifted(rng, doses)[0].parallelism()["pvalue"][0] >= 0.05


def on_the_curve(rng, new_run):
    curve, dose = _curve(rng), np.exp(rng.uniform(*np.log(DOSES[[0, -1]])))
    data = plate(curve, 0).assign(y=lambda d: d["y"] * rng.normal(1, 0.06, len(d)))
    row = assay(data, None).get_prediction([dose]).summary_frame().iloc[0]
    part, truth = ("obs", curve(dose) * rng.normal(1, 0.06)) if new_run else ("mean", curve(dose))
    return row[f"{part}_ci_lower"] <= truth <= row[f"{part}_ci_upper"]


def uneven_plates(rng):
    curve = _curve(rng)
    data = stacked(
        plate(lambda dose, by=by: by * curve(dose), 3, 1 + label, seed=rng, plate=label)
        for label, by in enumerate(rng.normal(1, 0.1, 4))
    )
    return covers(assay(data, clusters="plate"), _dose_at(curve, 55))


def one_dose_a_plate(rng):
    curve = _curve(rng)
    data = plate(curve, 3, 8, seed=rng, plate=np.arange(64) // 4)
    data["y"] += rng.normal(0, 5, 16)[data["plate"]]
    return covers(assay(data, clusters="plate"), _dose_at(curve, 55))


def tanks(rng, crossed):
    dose, middle = np.tile(DOSES, 4), rng.uniform(8, 40)
    tank = np.arange(32) // (8 if crossed else 1)
    chance = special.ndtr(0.7 * np.log(dose / middle) + rng.normal(0, 0.4, 32)[tank])
    data = {"dose": dose, "y": rng.binomial(40, chance), "tank": tank}
    return covers(assay(data, 0.5, family="binomial", trials=40, clusters="tank"), middle)


def rates(rng):
    dose, day = np.tile(DOSES, 5), np.arange(40) // 8
    data = {"dose": dose, "y": rng.poisson(hill(dose) * rng.gamma(25, 1 / 25, 5)[day]), "day": day}
    return covers(assay(data, family="poisson", clusters="day"), 20)


def covariate(rng):
    curve = _curve(rng)
    data = plate(curve, seed=rng)
    data["temp"] = rng.normal(20 + np.log(data["dose"]) / 2, 2)
    data["y"] += 3 * (data["temp"] - 20)
    return covers(assay(data, 55, "y ~ log(dose) + temp", at={"temp": 20}), _dose_at(curve, 55))


def bad_wells(rng):
    curve = _curve(rng)
    data = plate(curve, seed=rng)
    data.loc[rng.choice(24, 2, replace=False), "y"] = rng.uniform(0, 130, 2)
    return covers(assay(data, fit={"robust": True}), _dose_at(curve, 55))


def jump(rng):
    at = np.exp(rng.uniform(0, np.log(DOSES[-2])))
    return covers(assay(plate(lambda dose: 100 - 80 * (dose > at), 5, seed=rng)), at)


def flat(rng):
    """Here the right answer is only that the target is not already passed."""
    data = plate(lambda dose: 100 + 0 * dose, 8, rng.integers(1, 4), rng.integers(3), rng)
    return status(assay(data)) != "below_range"


def load_test(load, requests, rng):
    """The time that each request spends in an M/M/1 queue, in mean service times."""
    service, gap = rng.exponential(1, requests), rng.exponential(1 / load, requests)
    start = rng.exponential(1 / (1 - load)) * (rng.random() < load)  # a stationary wait
    walk = np.r_[start, start + np.cumsum(service - gap)[:-1]]
    return walk - np.minimum(np.minimum.accumulate(walk), 0) + service


def capacity(rng, loads, requests, clusters="load"):
    """That time is exponential with rate 1 - load, which gives the answer."""
    limit, load = rng.uniform(10, 20), np.linspace(0.5, 0.95, loads)
    delay = np.concatenate([load_test(at, requests, rng) for at in load])
    data = pd.DataFrame({"load": load.repeat(requests), "slow": delay > limit})
    results = assay(data, 0.05, "slow ~ load", family="binomial", clusters=clusters)
    return covers(results, 1 - np.log(20) / limit)


CASES = {
    "a relative target: 25% of the span": partial(relative, to="span"),
    "a relative target: 25% of the control": partial(relative, to="control"),
    "a relative target: 50% extra risk": extra_risk,
    "an unknown from one reading": unknown,
    "with a constant CV: a point on the curve": partial(on_the_curve, new_run=False),
    "with a constant CV: a new run": partial(on_the_curve, new_run=True),
    **{
        f"{name}: {design}": partial(case, doses=doses)
        for name, case in (("a potency", potency), ("parallel curves pass", parallel))
        for design, doses in (("8 doses x 3", None), ("3 x 6", (0.5, 1, 2)), ("2 x 6", (0.6, 1.7)))
    },
    "no difference: shared controls": shared_controls,
    "no difference: curves of unlike shape": unlike_shapes,
    "no difference: 6 animals, each given both": paired,
    **{
        f"no difference, by method: `{method}`": partial(named_method, method=method)
        for method in ("osp", "tsp", "pbtsp", "lr", "spline")
    },
    "4 unbalanced plates that differ in gain": uneven_plates,
    "16 plates, one dose each": one_dose_a_plate,
    "overdispersion: 4 tanks": partial(tanks, crossed=True),
    "overdispersion: a tank for each row": partial(tanks, crossed=False),
    "overdispersion: rates on 5 days": rates,
    "a covariate that drifts with the dose": covariate,
    "2 bad wells of 24, `robust=True`": bad_wells,
    "a true jump": jump,
    "a flat curve is not put on the wrong side": flat,
    "with a constant CV: a high unknown, on duplicate standards": high_unknown,
}


def share(case, reps, seed):
    return np.mean([case(np.random.default_rng([seed, rep])) for rep in range(reps)])
