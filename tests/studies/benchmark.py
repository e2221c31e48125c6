"""Speed and memory, as ratios to a yardstick measured in the same run (about ten minutes).

python tests/studies/benchmark.py [PART ...]     # the parts are listed in main
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial
from timeit import timeit

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from isoinverse import InverseRegression, first_stage, run_experiment, simulate

METHODS = ("osp", "tsp", "pbtsp", "lr", "spline")
UNRESAMPLED = ("osp", "tsp", "lr", "spline")
N_BOOT = 3000


def curve(x):
    return x * x + x / 5


def ratio(work, yardstick, repeats):
    """Of the best times, taken in turn so that a busy machine slows both alike."""
    times = np.empty((repeats, 2))
    for row in times:
        for index, task in enumerate((work, yardstick)):
            start = time.perf_counter()
            task()
            row[index] = time.perf_counter() - start
    return times[:, 0].min() / times[:, 1].min()


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def frame(rows, method):
    """Unsorted rows: one stage of random x, or for TSP and PBTSP half of them at L and U."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(rows)})
    if method in ("tsp", "pbtsp"):
        data["stage"] = rng.permutation(np.arange(rows) % 2 + 1)
        data.loc[data["stage"] == 2, "x"] = rng.choice([0.42, 0.58], rows // 2)
    return data.assign(y=curve(data["x"]) + rng.normal(0, 0.1, rows))


def fit(data, method, target=0.35, **options):
    stage = "stage" if "stage" in data else None
    model = InverseRegression.from_formula("y ~ x", data, target=target, stage=stage, **options)
    return model.fit(method, n_boot=N_BOOT, rng=0, progress=False).conf_int()


def ols(data):
    return smf.ols("y ~ x", data).fit().conf_int()


def numpy_bootstrap(per_level, n_boot=N_BOOT):
    """Draw, gather and average the indices of two levels, in chunks of at most 128 MB."""
    rng, values = np.random.default_rng(0), np.arange(float(per_level))
    rows = max(1, 8_000_000 // per_level)
    for _ in range(2):
        for start in range(0, n_boot, rows):
            size = (min(rows, n_boot - start), per_level)
            values[rng.integers(per_level, size=size)].mean(axis=1)


def small():
    for method in METHODS:
        data = frame(100, method)
        yield (
            f"{method}, 100 rows / OLS",
            ratio(partial(fit, data, method), partial(ols, data), 100),
            2.5,
        )


def plate(rng, compounds=1):
    """Eight doses in triplicate for each compound."""
    dose = np.tile(np.repeat(3.0 ** np.arange(8), 3), compounds)
    compound = np.arange(len(dose)) // 24
    middle = rng.uniform(10, 200, compounds)[compound]
    return pd.DataFrame({"x": dose, "y": rng.normal(100 / (1 + dose / middle), 5), "g": compound})


def fit_plate(data):
    return InverseRegression.from_formula("y ~ np.log(x)", data, target=50).fit()


def assay():
    data = plate(np.random.default_rng(0))
    yield (
        "the default, a plate of 24 wells / OLS",
        ratio(
            lambda: fit_plate(data).conf_int(),
            lambda: smf.ols("y ~ np.log(x)", data).fit().conf_int(),
            200,
        ),
        2.5,
    )
    results, readings = fit_plate(data), np.random.default_rng(1).uniform(0, 100, 100_000)
    work = partial(results.calibrate, readings)
    yield "100,000 readings / that fit", ratio(work, partial(fit_plate, data), 20), 20


def censored():
    data = plate(np.random.default_rng(0))

    def work():
        model = InverseRegression.from_formula(
            "y ~ np.log(x)", data, target=50, censored=(20, None)
        )
        return model.fit().conf_int()

    yield "24 wells, some censored / none", ratio(work, lambda: fit_plate(data).conf_int(), 100), 2


def questions():
    """What follows a fit that needs refits. Each call is timed on fresh results."""
    from matplotlib import pyplot

    doses = [0, 1, 3, 10, 30, 100]
    quantal = InverseRegression.from_formula(
        "y ~ np.log(x)",
        {"x": doses, "y": [0, 1, 3, 9, 17, 20]},
        target=0.5,
        family="binomial",
        trials=20,
    )
    wells = InverseRegression.from_formula(
        "y ~ np.log(x)", plate(np.random.default_rng(0)), target=50, censored=(20, None)
    )
    for name, model, reading in (
        ("six quantal rows", quantal, dict(readings=8, trials=20)),
        ("24 censored wells", wells, dict(readings=55)),
    ):
        calls = {
            "fit": lambda results, model=model: model.fit(),
            "calibrate": lambda results, reading=reading: results.calibrate(**reading),
            "get_prediction": lambda results: results.get_prediction().summary_frame(),
            "plot": lambda results: pyplot.close(results.plot()),
        }
        for call, work in calls.items():
            seconds = min(timeit(partial(work, model.fit()), number=1) for _ in range(7))
            yield f"{name}: {call}, ms", 1000 * seconds, np.inf

    def twenty():
        quantal.fit().calibrate(np.arange(5, 25), trials=np.arange(25, 45))

    yield "a fit and 20 readings of unlike trials / the fit", ratio(twenty, quantal.fit, 3), 20

    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(500), "z": rng.normal(size=500)})
    data["y"] = rng.binomial(1, 1 / (1 + np.exp(3 - 6 * data["x"] - data["z"])))
    binary = InverseRegression.from_formula("y ~ x + z", data, target=0.5, family="binomial")
    predict = binary.fit().get_prediction().summary_frame
    yield "500 binary rows and a covariate: limits, peak MB", peak_bytes(predict) / 1e6, 200
    predict = binary.fit().get_prediction().summary_frame
    yield "the same, ms", 1000 * timeit(predict, number=1), np.inf


def parametric():
    """The two assumed curves, with their check against the spline."""
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 2000, 100_000)
    rows = pd.DataFrame({"x": x, "y": rng.normal(100 / (1 + x / 50), 5)})
    wells, plates = plate(rng), plate(rng, 300)

    def work(method, data, **options):
        model = InverseRegression.from_formula("y ~ np.log(x)", data, target=50, **options)
        return model.fit(method, progress=False).summary_frame()

    for method in "linear", "logistic":
        fitted = partial(work, method)
        by_spline = partial(work, "spline", wells)
        yield f"{method}, 24 wells / spline", ratio(partial(fitted, wells), by_spline, 50), 4
        many, few = partial(fitted, rows), partial(fitted, rows[:10_000])
        yield f"{method}, 100,000 rows / 10,000", ratio(many, few, 3), 12
        many, few = (partial(fitted, data, groups="g") for data in (plates, plates[:720]))
        yield f"{method}, 300 groups / 30", ratio(many, few, 2), 12

        def fit(groups, method=method, **options):
            model = InverseRegression.from_formula(
                "y ~ np.log(x)", plates[: 24 * groups], target=50, groups="g"
            )
            return model.fit(method, progress=False, **options)

        def compared(fit=fit):
            return fit(2).compare_groups()

        def potencies(groups, fit=fit):
            return fit(groups, common="shape").report_table()

        yield f"{method}, fit and compare 2 groups / fit", ratio(compared, partial(fit, 2), 5), 10
        many, few = partial(potencies, 30), partial(potencies, 3)
        yield f"{method}, common shape, 30 groups / 3", ratio(many, few, 3), 15


def planning():
    def shot(x, rng):
        return x > rng.normal(0.5, 0.1)

    def measured(x, rng):
        return rng.normal(curve(x), 0.1)

    for name, simulator, family in ("shots", shot, "binomial"), ("runs", measured, "gaussian"):
        options = dict(target=0.5, bounds=(0, 1), family=family)
        runs = run_experiment(simulator, **options, stages="auto", budget=120, rng=0).data
        model = InverseRegression.from_formula("y ~ x", runs, stage="stage", **options)
        work = partial(model.fit().next_stage, width=0.01)
        yield f"planning a stage after 120 {name} / a fit", ratio(work, model.fit, 20), 3


def screen():
    data = plate(np.random.default_rng(0), 10_000)

    model = InverseRegression.from_formula("y ~ np.log(x)", data, target=50, groups="g")

    def work(n_jobs):
        return model.fit(n_jobs=n_jobs, progress=False).summary_frame()

    two, one = partial(work, 2), partial(work, 1)
    yield "fit of 10,000 groups, two workers / one", ratio(two, one, 3), 0.65


def common():
    rng = np.random.default_rng(0)

    def wells(compounds):
        """Ten doses in duplicate, on curves that differ by a shift."""
        dose = np.tile(np.repeat(2.5 ** np.arange(10), 2), compounds)
        compound = np.arange(len(dose)) // 20
        mean = 100 / (1 + dose / rng.uniform(20, 200, compounds)[compound])
        return pd.DataFrame({"x": dose, "y": rng.normal(mean, 5), "g": compound})

    def work(data, shared=None):
        model = InverseRegression.from_formula("y ~ np.log(x)", data, target=50, groups="g")
        return model.fit(common=shared, progress=False).summary_frame()

    many, few = wells(200), wells(20)
    parts = [part for _, part in many.groupby("g")]

    def each():
        return [smf.ols("y ~ np.log(x)", part).fit().conf_int() for part in parts]

    yield "200 curves of 20 wells / 200 OLS fits", ratio(partial(work, many), each, 5), 1.5
    for shared in "noise", "shape":
        found = ratio(partial(work, many, shared), partial(work, few, shared), 5)
        yield f"common={shared!r}, 200 groups / 20", found, 13
    yield (
        "common='shape', 100 groups, peak MB",
        peak_bytes(partial(work, wells(100), "shape")) / 1e6,
        1000,
    )


def clusters():
    def clustered(rows, count):
        data = frame(rows, "spline").assign(c=np.arange(rows) % count)
        return data.assign(y=data["y"] + np.random.default_rng(1).normal(0, 0.05, count)[data["c"]])

    def robust_ols():
        model = smf.ols("y ~ x", data)
        return model.fit(cov_type="cluster", cov_kwds={"groups": data["c"]}).conf_int()

    data = clustered(1_000_000, 1000)
    work, tenth, many = (
        partial(fit, rows, "spline", clusters="c")
        for rows in (data, clustered(100_000, 100), clustered(1_000_000, 10_000))
    )
    yield "1,000,000 rows, 1,000 clusters / robust OLS", ratio(work, robust_ols, 5), 4
    yield "the same / a tenth of the rows and clusters", ratio(work, tenth, 5), 13
    yield "10,000 clusters / 1,000", ratio(many, work, 3), 10


def counts():
    rng = np.random.default_rng(0)
    for name, family in ("binomial", sm.families.Binomial()), ("poisson", sm.families.Poisson()):
        for rows in (100, 1_000_000):
            x = rng.random(rows)
            y = rng.binomial(1, x) if name == "binomial" else rng.poisson(1 + 12 * x * x)
            data = pd.DataFrame({"x": x, "y": y})
            work = partial(fit, data, "spline", 0.5 if name == "binomial" else 5, family=name)

            def glm(data=data, family=family):
                return smf.glm("y ~ x", data, family=family).fit().conf_int()

            yield (
                f"spline, {rows:,} {name} rows / GLM",
                ratio(work, glm, 50 if rows == 100 else 2),
                3,
            )


def means():
    def table(n):
        data = plate(np.random.default_rng(0)).groupby("x", as_index=False)["y"].mean()
        return partial(fit, data, "auto", 50, sd=5 * (n / 3) ** 0.5, replicates=n)

    yield "a table of means, n = 1,000,000 / n = 10", ratio(table(10**6), table(10), 20), 1.3


def factor():
    def work(levels):
        data = frame(9000, "spline").assign(f=np.arange(9000) % levels)
        data["y"] += np.random.default_rng(1).normal(0, 0.1, levels)[data["f"]]
        return lambda: InverseRegression.from_formula("y ~ x + C(f)", data, target=0.35).fit()

    yield "a covariate of 900 levels / 90", ratio(work(900), work(90), 2), 13


def groups():
    data = frame(30_000, "osp").assign(g=np.arange(30_000) % 1000)
    parts = [(part["y"].to_numpy(), part["x"].to_numpy()) for _, part in data.groupby("g")]

    def one_by_one():
        return [InverseRegression(y, x, target=0.35).fit("osp").conf_int() for y, x in parts]

    yield (
        "1,000 groups / 1,000 array fits",
        ratio(partial(fit, data, "osp", groups="g"), one_by_one, 3),
        1,
    )


def large():
    for method in UNRESAMPLED:
        data = frame(1_000_000, method)
        work, most = partial(fit, data, method), 2.5 if method == "spline" else 4
        yield f"{method}, 1,000,000 rows / OLS", ratio(work, partial(ols, data), 7), most
        columns = data.memory_usage(index=False).sum()
        yield f"{method}, peak memory / input columns", peak_bytes(work) / columns, 8


def huge():
    for method in UNRESAMPLED:
        work, tenth = (partial(fit, frame(rows, method), method) for rows in (10**7, 10**6))
        yield f"{method}, 10,000,000 rows / 1,000,000", ratio(work, tenth, 4), 13


def bootstrap():
    """The whole PBTSP fit stands for its bootstrap, so the ratio errs on the high side."""
    rng = np.random.default_rng(0)
    for per_level, n_boot in (25, 300_000), (1000, N_BOOT), (250_000, 300):
        second = pd.DataFrame({"x": np.repeat([0.42, 0.58], per_level), "stage": 2})
        data = pd.concat([first_stage(100, (0, 1)), second])
        data["y"] = curve(data["x"]) + rng.normal(0, 0.1, len(data))
        model = InverseRegression.from_formula("y ~ x", data, target=0.35, stage="stage")
        work = partial(model.fit, "pbtsp", n_boot=n_boot, rng=0)
        name = f"bootstrap, 2 x {per_level:,} runs x {n_boot:,}"
        yield f"{name} / numpy", ratio(work, partial(numpy_bootstrap, per_level, n_boot), 3), 1.5
        yield f"{name}, peak MB", peak_bytes(work) / 1e6, 256


def study(reps, n_jobs=1):
    simulate(
        curve,
        target=0.35,
        noise=0.1,
        budget=200,
        method="pbtsp",
        reps=reps,
        n_jobs=n_jobs,
        progress=False,
        rng=0,
    )


def replicate():
    def yardstick():
        for _ in range(200):
            numpy_bootstrap(50)

    yield "a PBTSP replicate, n = 200 / numpy", ratio(partial(study, 200), yardstick, 7), 2


def parallel():
    yield (
        "simulate, two workers / one",
        ratio(partial(study, 8000, 2), partial(study, 8000), 2),
        0.6,
    )


def main():
    warnings.simplefilter("ignore")
    parts = (
        small,
        assay,
        censored,
        questions,
        parametric,
        planning,
        counts,
        means,
        factor,
        groups,
        common,
        large,
        huge,
        clusters,
    )
    parts += (bootstrap, replicate, parallel, screen)
    print(f"{'work':54}{'found':>8}{'at most':>9}")
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            for name, found, most in part():
                print(f"{name:54}{found:8.2f}{most:9g}{'  MISSED' * int(found > most)}", flush=True)


if __name__ == "__main__":
    main()
