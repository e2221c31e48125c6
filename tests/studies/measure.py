"""Regenerate the measured tables and the coverage figure of the manual (about 15 minutes).

    python tests/studies/measure.py [table_one figure_two which_method few_doses queue planning]

Each table replaces what stands between its two markers in vignettes/.
"""

import re
import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib import pyplot
from scipy import special

sys.path.insert(0, str(Path(__file__).parents[1]))

from helpers import METHODS, numbers, quiet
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


# Shapes and ranges that no constant of the package was chosen on: curve, bounds, answer.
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
        table = simulate(**arguments, budget=100, method=METHODS, reps=2000, rng=seed)
        rows.append([name, *(cell(row, arguments["bounds"]) for row in table.itertuples())])
    publish("which_method", ["curve", *METHODS], rows)


def few_doses():
    methods, rows = ["osp", "lr", "spline"], []
    cases = {
        f"7 doses x 6, {name.split(': ')[1]}": (case(name, 0.12), 7, 42)
        for name in SHAPES
        if not name.startswith("rough")
    }
    for name, curve, target in (
        ("probit, 50%", lambda x: special.ndtr(5 * x - 2.2), 0.5),
        ("one-hit, 80%", lambda x: 1 - np.exp(-3 * x), 0.8),
        ("with a floor, 30%", lambda x: 0.1 + 0.8 * np.sin(np.pi * x / 2) ** 4, 0.3),
    ):
        binary = {"curve": curve, "bounds": (0, 1), "target": target, "family": "binomial"}
        cases[f"6 doses x 30 binary, {name}"] = binary, 6, 180
    for seed, (name, (arguments, doses, budget)) in enumerate(cases.items()):
        levels = np.linspace(*arguments["bounds"], doses)
        table = simulate(
            **arguments, levels=levels, budget=budget, stages=1, method=methods, reps=2000, rng=seed
        )
        rows.append([name, *(cell(row, arguments["bounds"]) for row in table.itertuples())])
    publish("few_doses", ["design and curve", *methods], rows)


def _mean_delay(load):
    rng = np.random.default_rng(round(1000 * load))
    return np.mean([isoinverse.datasets.queue_delay(load, rng) for _ in range(10_000)])


def _queue_study(method, target, seed):
    results = quiet(
        isoinverse.run_experiment, isoinverse.datasets.queue_delay, target=target, method=method,
        budget=82 if method == "osp" else 81, bounds=(0.14, 0.95 if method == "osp" else 0.94),
        variance="local", progress=False, rng=seed,
    )  # fmt: skip
    warned = results.model.compare([method], variance="local", rng=0)["note"].iloc[0] != ""
    return *numbers(results)[1:], warned


def queue():
    loads, rows = [0.765, 0.775, 0.835, 0.845], []
    delays = Parallel(-1)(delayed(_mean_delay)(load) for load in loads)
    for target in (10, 15):
        answer, cells = np.interp(target, delays, loads), []
        for method in ("osp", "pbtsp", "spline"):
            found = Parallel(-1)(delayed(_queue_study)(method, target, seed) for seed in range(500))
            lower, upper, warned = np.transpose(found)
            covered, length = (lower <= answer) & (answer <= upper), upper.clip(max=0.95) - lower
            row = pd.Series(
                {"coverage": covered.mean(), "length": length.mean(), "warned": warned.mean()}
            )
            cells.append(cell(row, (0, 1)))
        rows.append([target, f"{answer:.4f}", *cells])
    publish("queue", ["target", "answer", "osp", "pbtsp", "spline"], rows)


def planning():
    methods, rows = ["osp", "pbtsp", "lr", "spline"], []
    for (name, curve), sd, share in product(CURVES.items(), (0.05, 0.2), (0.5, 0.25)):
        ratios = Parallel(-1)(
            delayed(width_reached)(curve, 0.5, sd, m, share, 300) for m in methods
        )
        rows.append([name, sd, share, *(f"{ratio:.2f}" for ratio in ratios)])
    publish("planning", ["curve", "noise", "width asked / pilot's", *methods], rows)


if __name__ == "__main__":
    for part in (table_one, figure_two, which_method, few_doses, queue, planning):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
