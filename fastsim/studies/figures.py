"""The picture of each study. Each function returns a figure and lines that sum it up."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.extras import require
from .._support.types import Floats
from .folder import Row
from .image import BLOCK, N_BLOCKS, SHAPE
from .ordinary import CLAIMS, TRAITS, pooled

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawing = tuple["Figure", list[str]]

_BAND = "Lines are means over trials; bands are two standard errors."
_N_WORST = 10  # Studies to list. The table has the rest.


def _panels(rows: int, columns: int, note: str = _BAND, **options: Any) -> tuple["Figure", Any]:
    size = 4.8 * columns, 3.7 * rows + 0.3
    figure = require("matplotlib.figure", "studies").Figure(size, layout="constrained")
    figure.supxlabel(note, fontsize="small")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def _groups(rows: list[Row], *keys: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[keys[0]] if len(keys) == 1 else tuple(row[key] for key in keys)].append(row)
    return groups


def _curve(
    ax: "Axes", rows: list[Row], x: str, y: str, label: str, marker: str = "o"
) -> tuple[Floats, Floats]:
    """Draw the mean of y at each x, with its band."""
    samples = {at: [row[y] for row in some] for at, some in sorted(_groups(rows, x).items())}
    xs, means = np.array(list(samples)), np.array([np.mean(ys) for ys in samples.values()])
    errors = np.array([2 * np.std(ys) / np.sqrt(max(len(ys) - 1, 1)) for ys in samples.values()])
    (line,) = ax.plot(xs, means, marker=marker, markersize=4, label=label)
    ax.fill_between(
        xs, means - errors, means + errors, color=line.get_color(), alpha=0.25, linewidth=0
    )
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return xs, means


def trajectories(rows: list[Row]) -> Drawing:
    figure, axes = _panels(2, 2)
    lines = []
    for (link, some), (top, bottom) in zip(_groups(rows, "link").items(), axes.T):
        steps, errors = _curve(top, some, "step", "error", "distance to the truth", "")
        for name in ("strongest_signal", "weakest_signal", "largest_other"):
            _curve(bottom, some, "step", name, name.replace("_", " ") + " entry", "")
        top.set(title=f"link: {link}", xlabel="step", ylabel="error", xscale="log")
        bottom.set(xlabel="step", ylabel="size of the entry", xscale="log")
        flat = steps[errors < 1.1 * errors.min()]
        lines.append(
            f"{link}: least error {errors.min():.3f}, within 10% from step {flat[0]} to {flat[-1]}"
        )
    return figure, lines


def rates(rows: list[Row], size: str, rate: str) -> Drawing:
    figure, axes = _panels(2, 2)
    lines = []
    for ((link, law), panel), ax in zip(_groups(rows, "link", "law").items(), axes.flat):
        curves = [
            _curve(ax, some, "rate", "error", f"{size} {value}")
            for value, some in _groups(panel, size).items()
        ]
        ax.locator_params(axis="x", nbins=5)
        ax.set(title=f"{link}, {law}", xlabel=rate, ylabel="error at the ideal stop")
        fit = min(np.corrcoef(xs, means)[0, 1] ** 2 for xs, means in curves)
        errors = np.concatenate([means for _, means in curves])
        span = f"{errors.min():.3f} to {errors.max():.3f}"
        lines.append(f"{link}, {law}: error {span}, least R2 of a line {fit:.3f}")
    return figure, lines


def comparison(rows: list[Row], x: str, x_label: str, measures: tuple[str, ...]) -> Drawing:
    figure, axes = _panels(len(measures), 2)
    lines = []
    for ((link, law), panel), column in zip(_groups(rows, "link", "law").items(), axes.T):
        for measure, ax in zip(measures, column):
            means = {
                method: _curve(ax, some, x, measure, method)[1].mean()
                for method, some in _groups(panel, "method").items()
            }
            ax.set(title=f"{link}, {law}", xlabel=x_label, ylabel=measure.replace("_", " "))
            low, high = ax.get_ylim()
            ax.set_ylim(low, high + (high - low) / 4)  # Room for the legend.
            ax.legend(fontsize="small", loc="upper left", ncols=2)
            listed = ", ".join(f"{method} {mean:.3f}" for method, mean in means.items())
            lines.append(f"{link}, {law}, mean {ax.get_ylabel()}: {listed}")
    return figure, lines


def prediction_risk(rows: list[Row]) -> Drawing:
    figure, axes = _panels(1, 2)
    lines = []
    for (link, panel), ax in zip(_groups(rows, "link").items(), axes.flat):
        for method, some in _groups(panel, "method").items():
            n, risk = _curve(ax, some, "n", "risk", method)
            lines.append(f"{link}, {method}: slope {np.polyfit(np.log(n), np.log(risk), 1)[0]:.2f}")
        ax.plot(n, risk[0] * (n / n[0]) ** (-2 / 3), "k--", linewidth=1, label="slope -2/3")
        ax.set(
            title=link, xlabel="n", ylabel="squared prediction error", xscale="log", yscale="log"
        )
        ax.legend(fontsize="small")
    return figure, lines


def _each_claim(rows: list[Row], measure: str) -> list[Row]:
    """A row for each trial or, if the measure is a count, for each claim: is it right?"""
    if f"{measure}_active" not in rows[0]:
        return [{"n": row["n"], "share": row[measure]} for row in rows]
    return [
        {"n": row["n"], "share": float(k < row[f"{measure}_active"])}
        for row in rows
        for k in range(row[measure])
    ]


def calibration(rows: list[Row]) -> Drawing:
    note = "Lines are means over trials, or over all sure columns or sets; bands are two standard"
    figure, axes = _panels(2, 3, f"{note} errors. Dashes mark what was asked for.")
    lines, sizes = [], sorted(_groups(rows, "n"))
    panels = (
        ("coverage", "active columns inside their interval", 0.95),
        ("test_size", "idle columns with p < 0.05", 0.05),
        ("false_discovery_rate", "idle share of the selected columns", 0.1),
        ("n_sure", "active share of the columns over 0.9", 0.9),
        ("n_sets", "credible sets that hold an active column", 0.95),
        ("prediction_coverage", "new rows inside their interval", 0.9),
    )
    for (measure, title, asked), ax in zip(panels, axes.flat):
        for (columns, r2), some in _groups(rows, "columns", "r2").items():
            claims = _each_claim(some, measure)
            _, means = _curve(ax, claims, "n", "share", f"{columns}, R² {r2}")
            listed = ", ".join(f"{mean:.3f}" for mean in means) or "none"
            lines.append(f"{title}, {columns}, R2 {r2}: {listed} (of {len(claims)})")
        ax.axhline(asked, color="black", linestyle="--", linewidth=1)
        ax.set(title=title, xlabel="n", ylabel="share", xscale="log")
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.minorticks_off()
    for ax in axes.flat[1:]:  # The curves are the same in all.
        ax.get_legend().remove()
    return figure, lines


def phase_retrieval(rows: list[Row]) -> Drawing:
    figure, ((ax,),) = _panels(1, 1)
    lines = []
    for link, some in _groups(rows, "link").items():
        pairs = zip(*_curve(ax, some, "n", "recovered", link))
        lines.append(f"{link}: " + ", ".join(f"{share:.0%} at n = {n}" for n, share in pairs))
    ax.set(title="p = 500, s = 20, no noise", xlabel="n", ylabel="share recovered")
    return figure, lines


def ordinary_data(rows: list[Row]) -> Drawing:
    note = "Regret is fastsim's squared error less LassoCV's, over y's variance."
    figure, axes = _panels(3, 3, f"{note} Bars are means with two standard errors.")
    regrets = np.array([row["regret"] for row in rows])
    first, *others = axes.flat
    first.hist(regrets, bins=60, log=True)
    first.axvline(0, color="black", linewidth=1)
    first.set(title="all studies", xlabel="regret", ylabel="studies")
    for trait, ax in zip(TRAITS, others):
        _regret_by(ax, rows, trait)
    lines = [
        f"{len(rows)} studies: mean regret {regrets.mean():.3f}, median {np.median(regrets):.3f}, "
        f"below zero in {np.mean(regrets < 0):.0%}. The worst:"
    ]
    for row in sorted(rows, key=lambda row: -row["regret"])[:_N_WORST]:
        traits = ", ".join(f"{trait} {row[trait]}" for trait in TRAITS)
        call = f"draw_study({row['number']}, seed={row['seed']})"
        lines.append(f"{row['regret']:+.3f} {call}: {traits}")
    return figure, lines


def _regret_by(ax: "Axes", rows: list[Row], trait: str) -> None:
    groups = _groups(rows, trait)
    levels = [level for level in TRAITS[trait] if level in groups]
    samples = [[row["regret"] for row in groups[level]] for level in levels]
    errors = [2 * np.std(some) / np.sqrt(max(len(some) - 1, 1)) for some in samples]
    ax.barh(range(len(levels)), [np.mean(some) for some in samples], xerr=errors)
    ax.set_yticks(range(len(levels)), levels)
    ax.invert_yaxis()
    ax.axvline(0, color="black", linewidth=1)
    ax.locator_params(axis="x", nbins=5)
    ax.set(title=trait, xlabel="mean regret")


def other_outcomes(rows: list[Row]) -> Drawing:
    note = "Bars pool all the claims of a kind. Dashes mark what was asked for."
    figure, axes = _panels(2, 4, note, sharey=True)
    groups = _groups(rows, "outcome")
    lines = ["; ".join(groups)]
    for (title, whole, part, asked), ax in zip(CLAIMS, axes.flat):
        shares = [pooled(some, whole, part) for some in groups.values()]
        ax.barh(list(groups), shares)
        ax.axvline(asked, color="black", linestyle="--", linewidth=1)
        ax.set(title=title, ylim=(len(groups) - 0.5, -0.5))
        lines.append(f"{title}: " + ", ".join(f"{share:.3g}" for share in shares))
    return figure, lines


def _picture(rows: list[Row], value: str) -> Floats:
    pixels = np.zeros(N_BLOCKS * BLOCK)
    pixels[[row["pixel"] for row in rows]] = [row[value] for row in rows]
    return pixels[: SHAPE[0] * SHAPE[1]].reshape(SHAPE)


def one_bit_image(rows: list[Row]) -> Drawing:
    methods = _groups([row for row in rows if "method" in row], "method")
    figure, axes = _panels(
        2, 4, "Pictures are of the first trial; bars are means with two standard errors."
    )
    totals = {
        method: [
            sum(abs(row["estimate"] - row["truth"]) for row in trial)
            for trial in _groups(some, "trial").values()
        ]
        for method, some in methods.items()
    }

    def show(ax: "Axes", picture: Floats, title: str, colors: str) -> None:
        drawn = ax.imshow(picture, cmap=colors, vmin=0, vmax=1, interpolation="nearest")
        ax.set(title=title, xlabel="column", ylabel="row")
        figure.colorbar(drawn, ax=ax, shrink=0.7)

    for (method, some), (top, bottom) in zip(methods.items(), axes.T[1:]):
        first = next(iter(_groups(some, "trial").values()))
        truth, estimate = _picture(first, "truth"), _picture(first, "estimate")
        show(top, estimate, method, "gray")
        show(bottom, np.abs(estimate - truth), f"{method}: absolute error", "hot_r")
    show(axes[0, 0], truth, "truth", "gray")
    means = {method: np.mean(errors) for method, errors in totals.items()}
    bands = [2 * np.std(errors) / np.sqrt(max(len(errors) - 1, 1)) for errors in totals.values()]
    axes[1, 0].bar(list(means), list(means.values()), yerr=bands, color="gray")
    axes[1, 0].set(xlabel="method", ylabel="sum of absolute errors")
    return figure, [
        f"{method}: error {mean:.1f}, {mean / means['Lasso']:.2f} times Lasso's"
        for method, mean in means.items()
    ]
