"""Regenerate the measured tables and the coverage figure of the manual (about half an hour).

    python tests/studies/measure.py [PART ...]     # the parts are listed at the end

Each table replaces what stands between its two markers in vignettes/.
"""

import re
import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib import pyplot
from scipy import special, stats

sys.path.insert(0, str(Path(__file__).parents[1]))

import assay_study
import parametric_study
import question_study
import random_study
import report_study
import shape_study
from helpers import NONPARAMETRIC, numbers
from planning_study import width_reached
from table_one import CURVES, PAPER, agrees

import isoinverse

VIGNETTES = Path(__file__).parents[2] / "vignettes"
simulate = partial(isoinverse.simulate, n_jobs=-1, progress=False)


def publish(name, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(table)
    for page in VIGNETTES.glob("*.md"):
        pattern = rf"(<!-- {name} -->\n).*?(?=<!-- end -->)"
        text = re.sub(pattern, f"\\1\n{table}\n", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        page.write_text(text, encoding="utf-8")


def table_one():
    """A star marks a cell more than two standard errors, and the paper's rounding, from it."""
    rows = []
    for seed, paper in PAPER.iterrows():
        curve, cells = CURVES[paper.f], {}
        for method, reps, suffix in ("pbtsp", 1000, ""), ("osp", 5000, "1"):
            ours = simulate(
                curve, target=curve(0.5), noise=paper.sigma, budget=paper.n, p=paper.p,
                method=method, grid="interior", reps=reps, rng=seed,
            ).iloc[0]  # fmt: skip
            assert agrees(ours.coverage, ours.length, paper["CR" + suffix], paper["AL" + suffix])
            mse_digit = 10 ** np.floor(np.log10(paper["MSE" + suffix]))
            for column, figure, rounding, forms in (
                ("CR", "coverage", 0.0005, (".3f", ".3f")),
                ("AL", "length", 0.005, (".3f", ".2f")),
                ("MSE", "mse", mse_digit / 2, (".1e", ".0e")),
            ):
                theirs = paper[column + suffix]
                far = abs(ours[figure] - theirs) > 2 * np.sqrt(2) * ours[figure + "_se"] + rounding
                cells[column + suffix] = (
                    f"{ours[figure]:{forms[0]}} ({theirs:{forms[1]}})" + "\\*" * int(far)
                )
        rows.append([*paper.iloc[:4], *(cells[column] for column in PAPER.columns[4:])])
    publish("table_one", list(PAPER.columns), rows)


def figure_two():
    procedures = {"TSP": ("tsp", True), "BTSP": ("pbtsp", True), "PBTSP": ("pbtsp", False)}
    sigmas, shares = [0.1, 0.3, 0.5], np.arange(2, 9) / 10
    figure, axes = pyplot.subplots(
        3, 3, figsize=(9, 7), sharex=True, sharey=True, layout="constrained"
    )
    for row, (title, (method, known)) in zip(axes, procedures.items(), strict=True):
        for (name, curve), colour in zip(CURVES.items(), ("#0072B2", "#D55E00"), strict=True):
            table = simulate(
                curve, target=curve(0.5), noise=sigmas, budget=[100, 300], p=shares,
                method=method, known=known, grid="interior", rng=0,
            )  # fmt: skip
            for (ax, sigma), n in product(zip(row, sigmas, strict=True), (100, 300)):
                part = table[(table["noise"] == sigma) & (table["budget"] == n)]
                style = {"f1": "o", "f2": "^"}[name] + {100: "--", 300: "-"}[n]
                ax.plot(
                    part["p"], part["coverage"], style, color=colour, ms=4, label=f"{name}, n = {n}"
                )
                ax.axhline(0.95, color="black", linewidth=0.6)
                ax.set_title(f"{title}, sigma = {sigma}", fontsize="medium")
    figure.supxlabel("share of the budget in stage one, p")
    figure.supylabel("coverage")
    axes[0, 0].legend(frameon=False, fontsize="small")
    figure.savefig(VIGNETTES / "figures" / "coverage-by-p.png", dpi=100)


# Curve, bounds, answer.
SHAPES = {
    "easy: falling line": (lambda x: 80 - 0.3 * x, (20, 120), 62),
    "easy: arctangent": (lambda x: np.arctan((x - 2010) / 8), (2000, 2020), 2010.3),
    "bent: M/D/1 delay": (lambda x: x / (2 - 2 * x), (0.1, 0.95), 0.78),
    "bent: inverse square": (lambda x: 1 / x**2, (1, 6), 2.1),
    "bent: shoulder": (lambda x: special.erf(x**1.5), (0, 2.5), 0.93),
    "bent: softplus": (lambda x: np.logaddexp(0, x), (-6, 6), 0.6),
    "rough: kink": (lambda x: np.minimum(3 * x, x + 0.9), (0, 1), 0.48),
    "rough: ripples": (lambda x: x + np.sin(40 * x) / 50, (0, 1), 0.505),
}


def case(name, spread):
    """Noise is ``spread`` times the range of x times the slope at the answer."""
    curve, bounds, answer = SHAPES[name]
    step = 1e-6 * np.ptp(bounds)
    noise = spread * abs(curve(answer + step) - curve(answer - step)) / 2e-6
    return {"curve": curve, "bounds": bounds, "target": curve(answer), "noise": noise}


def cell(row, bounds):
    warned = f", warns {row.warned:.0%}" if row.warned >= 0.1 else ""
    return f"{row.coverage:.1%}, {row.length / np.ptp(bounds):.3f}{warned}"


def which_method():
    rows = []
    for seed, name in enumerate(SHAPES):
        arguments = case(name, 0.12)
        table = simulate(
            **arguments, budget=100, method=[*NONPARAMETRIC, "auto"], reps=400, rng=seed
        )
        rows.append([name, *(cell(row, arguments["bounds"]) for row in table.itertuples())])
    publish("which_method", ["curve", *NONPARAMETRIC, "auto"], rows)


def assays():
    cases, rows = enumerate(product(assay_study.SHAPES, assay_study.DESIGNS)), []
    table = pd.DataFrame(Parallel(-1)(delayed(assay_study.figures)(*c, 300, i) for i, c in cases))
    table["kind"] = np.where(table["design"].str.contains("binary"), "counts", "measurements")
    table["ours"] = 1 - table["below"] - table["above"]
    for shape, own in table.groupby("shape", sort=False):
        cells = []
        for part in (own[own["kind"] == kind] for kind in ("measurements", "counts")):
            cells += [f"{part[c].mean():.1%} ({part[c].min():.0%})" for c in ("ours", "parametric")]
            cells.append(f"{np.exp(np.log(part['length']).mean()):.2f}")
        rows.append([shape, *cells])
    header = ["measurements: ours", "parametric", "length", "counts: ours", "parametric", "length"]
    publish("assays", ["shape", *header], rows)


def tails():
    rows = []
    for kind in random_study.KINDS:
        found = pd.DataFrame(
            Parallel(-1)(delayed(random_study.outcome)(kind, i) for i in range(1000))
        )
        rows.append([kind, *(f"{share:.1%}" for share in found.mean())])
    publish("tails", ["kind of study", *found.columns], rows)


def parametric():
    rows = []
    for case in parametric_study.CURVES:
        studies = (delayed(parametric_study.outcome)(case, seed) for seed in range(1000))
        found = pd.DataFrame(Parallel(-1)(studies))
        rows.append([*case, *(f"{share:.1%}" for share in found.mean())])
    publish("parametric", ["method", "family", "true curve", *found.columns], rows)


def reports():
    def outcomes(function, *args):
        found = Parallel(-1)(delayed(function)(seed, *args) for seed in range(600))
        return np.array(found, dtype=float)

    def rejected(kind):
        pvalues = outcomes(report_study.fit_pvalue, kind)
        return pvalues[~np.isnan(pvalues)] < 0.05

    families = {"measurements": "gaussian", "proportions": "binomial", "Poisson counts": "poisson"}
    covers, finds = report_study.contrast_covers, report_study.finds_a_stray_dose
    cases = {
        "`compare_targets` covers": {name: outcomes(covers, f) for name, f in families.items()}
        | {"plates": outcomes(covers, "gaussian", True)},
        "`calibrate(weights=)` covers": {
            "`sigma=1`": outcomes(report_study.unknown_covers, True),
            "estimated scale": outcomes(report_study.unknown_covers, False),
        },
        "`goodness_of_fit` rejects a true curve": {name: rejected(name) for name in families},
        "it finds a dose three times too strong": {
            name: outcomes(finds, families[name]) for name in ("measurements", "proportions")
        },
    }
    rows = [
        [case, ", ".join(f"{name} {np.mean(found):.1%}" for name, found in kinds.items())]
        for case, kinds in cases.items()
    ]
    publish("reports", ["what", "how often"], rows)


def questions():
    cases = question_study.CASES
    shares = Parallel(-1)(
        delayed(question_study.share)(case, 400, seed) for seed, case in enumerate(cases.values())
    )
    rows = {}
    for name, share in zip(cases, shares, strict=True):
        case, _, variant = name.partition(": ")
        rows.setdefault(case, []).append(f"{variant} {share:.1%}".strip())
    publish("questions", ["case", "right"], [[c, "; ".join(found)] for c, found in rows.items()])


def shapes():
    cases = [name for name in shape_study.CASES if "benchmark" not in name]  # tails() has those
    found = Parallel(-1)(delayed(shape_study.figures)(name, 400) for name in cases)
    rows = [
        [name, f"{1 - below - above:.1%}", f"{below:.1%}, {above:.1%}", f"{length:.2f}"]
        for name, (below, above, length) in zip(cases, found, strict=True)
    ]
    publish("shapes", ["case", "coverage", "too high, too low", "length"], rows)


def censoring():
    def cell(bias, coverage):
        return f"{'no estimate' if np.isnan(bias) else f'{bias:+z.0%}'}, {coverage:.0%}"

    cases = list(product((1 / 10, 1 / 3), shape_study.CURES))
    found = Parallel(-1)(delayed(shape_study.censored)(*case, 400) for case in cases)
    rows = [
        [f"{share:.0%}", cure, *map(cell, *figures)]
        for (share, cure), figures in zip(cases, found, strict=True)
    ]
    header = ["wells under the limit", "treatment", "50% reduction", "50% of observed span"]
    publish("censoring", header, rows)


def capacity():
    sizes = [(10, 2000), (10, 20_000), (20, 5000)]
    shares = Parallel(-1)(
        delayed(question_study.share)(
            partial(question_study.capacity, loads=loads, requests=requests, clusters=c), 300, loads
        )
        for loads, requests in sizes
        for c in ("load", None)
    )
    pairs = zip(sizes, np.reshape(shares, (-1, 2)), strict=True)
    rows = [
        [loads, f"{requests:,}", *(f"{s:.1%}" for s in pair)] for (loads, requests), pair in pairs
    ]
    publish("capacity", ["loads", "requests in a test", "with `clusters`", "without"], rows)


def stopping():
    """The width asked for is what 100 runs at the answer would give one who knew the slope."""
    cases = {name: case(name, 0.12) for name in SHAPES}
    curve, _, answer = SHAPES["bent: M/D/1 delay"]
    sd = cases["bent: M/D/1 delay"]["noise"]
    cases["M/D/1 delay, growing noise"] = cases["bent: M/D/1 delay"] | {
        "noise": lambda x, rng: rng.normal(0, sd * (1 + curve(x)) / (1 + curve(answer)))
    }
    widths = {name: 0.12 * np.ptp(arguments["bounds"]) for name, arguments in cases.items()}
    for name, family, mean, at in (
        ("binary, one-hit, 70%", "binomial", lambda x: 1 - np.exp(-3 * x), 0.4),
        ("binary, probit, 90%", "binomial", lambda x: special.ndtr(8 * x - 4), 0.66),
        ("Poisson, saturating", "poisson", lambda x: 1 + 30 * x / (x + 0.5), 0.35),
    ):
        level, slope = mean(at), (mean(at + 1e-6) - mean(at)) / 1e-6
        cases[name] = {"curve": mean, "bounds": (0, 1), "target": level, "family": family}
        widths[name] = np.sqrt(level * (1 - level * (family == "binomial"))) / slope
    rows = []
    for seed, (name, arguments) in enumerate(cases.items()):
        table = simulate(
            **arguments, width=0.392 * widths[name], method=["auto", "lr"], budget=3000, reps=200,
            rng=seed,
        )  # fmt: skip
        rows.append([name, *(f"{row.coverage:.1%}, {row.runs:.0f}" for row in table.itertuples())])
    publish("stopping", ["curve", "no method named", '`method="lr"`'], rows)


def _shots(design, target, shots, seed):
    """A probit with sd 1. The staircase steps by one sd, and starts anywhere in the bounds."""
    rng, question = np.random.default_rng(seed), {"target": target, "family": "binomial"}

    def fires(x, rng):
        return x > rng.normal(10, 1)

    with warnings.catch_warnings(action="ignore"):
        if design == "staircase":
            x, y = [rng.uniform(6, 14)], []
            for _ in range(shots):
                y.append(fires(x[-1], rng))
                x.append(round(x[-1] + (-1 if y[-1] else 1), 9))
            results = isoinverse.InverseRegression(y, x[:-1], **question).fit()
        else:
            results = isoinverse.run_experiment(
                fires, **question, bounds=(6, 14), budget=shots, method="spline", stages=design,
                rng=seed, progress=False,
            )  # fmt: skip
    return np.clip(numbers(results), 6, 14) - stats.norm(10).ppf(target)


def three_pod():
    rows = []
    for (target, shots), design in product([(0.9, 40), (0.5, 30)], ["auto", 2, "staircase"]):
        found = Parallel(-1)(delayed(_shots)(design, target, shots, seed) for seed in range(400))
        error, lower, upper = np.transpose(found)
        name = "staircase" if design == "staircase" else f"`stages={design!r}`".replace("'", '"')
        rmse, covered = np.sqrt(np.nanmean(error**2)), np.mean((lower <= 0) & (upper >= 0))
        figures = f"{rmse:.2f}", f"{np.median(upper - lower):.2f}", f"{covered:.1%}"
        rows.append([f"{target:.0%}", shots, name, *figures, f"{np.isnan(error).mean():.0%}"])
    header = ["point", "trials", "design", "RMSE", "length", "coverage", "no estimate"]
    publish("three_pod", header, rows)


def _mean_delay(load):
    rng = np.random.default_rng(round(1000 * load))
    return np.mean([isoinverse.datasets.queue_delay(load, rng) for _ in range(10_000)])


def _queue_study(seed, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = isoinverse.run_experiment(
            isoinverse.datasets.queue_delay, progress=False, rng=seed, **options
        )
    warned = any(warning.category is isoinverse.AssumptionWarning for warning in caught)
    return *numbers(results)[1:], warned, results.nobs


def queue():
    loads, rows = [0.765, 0.775, 0.835, 0.845], []
    delays = Parallel(-1)(delayed(_mean_delay)(load) for load in loads)

    def studied(target, label, **options):
        options = {"target": target, "bounds": (0.14, 0.94), "variance": "local"} | options
        found = Parallel(-1)(delayed(_queue_study)(seed, **options) for seed in range(200))
        lower, upper, warned, runs = np.transpose(found)
        answer, length = np.interp(target, delays, loads), np.mean(upper.clip(max=0.95) - lower)
        covered = np.mean((lower <= answer) & (answer <= upper))
        figures = f"{runs.mean():.0f}", f"{length:.4f}", f"{covered:.1%}", f"{warned.mean():.0%}"
        rows.append([f"{target} (at {answer:.4f})", label, *figures])
        return length

    for target in (10, 15):
        studied(target, "`osp`", method="osp", budget=82, bounds=(0.14, 0.95))
        papers = studied(target, "`pbtsp`", method="pbtsp", budget=81)
        studied(target, "`spline`, two stages", method="spline", budget=81)
        studied(target, "`width=` that of `pbtsp`", width=papers, budget=1000)
    publish("queue", ["target", "design", "runs", "length", "coverage", "warned"], rows)


def planning():
    methods, rows = ["osp", "pbtsp", "lr", "spline"], []
    for curve, sd, share in product(CURVES.values(), (0.05, 0.2), (0.5, 0.25)):
        ratios = Parallel(-1)(
            delayed(width_reached)(curve, 0.5, sd, m, share, 100) for m in methods
        )
        rows.append(ratios)
    publish("planning", methods, [[f"{min(r):.2f} to {max(r):.2f}" for r in np.transpose(rows)]])


if __name__ == "__main__":
    parts = (table_one, figure_two, which_method, assays, tails, shapes, questions, censoring)
    for part in (*parts, reports, parametric, capacity, stopping, three_pod, queue, planning):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
