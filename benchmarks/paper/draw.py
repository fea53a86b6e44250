"""Pictures and table rows, from the saved numbers alone."""

from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.paper.estimates import approach, fit_approach, mean_of, power_law, successes, threshold
from sketchcs import ensembles

Saved = dict[int, dict[str, Any]]
Row = tuple[str, str, str, object]  # quantity, the paper's value, ours, trials
Drawn = tuple[Any, list[Row]]

PAPER_THRESHOLD = 0.315
PAPER_EXPONENT = 0.18
BOUND = 0.5
ONLY_PLOTTED = "plotted only"
DOTS = {"fmt": "o", "markersize": 4, "capsize": 2}
SQUARES = {"fmt": "s", "markersize": 8, "fillstyle": "none", "capsize": 2}


def recovery_probability(saved: Saved) -> Drawn:
    numbers, rows = saved[1], []
    picture, panels = report.figure(1, 2, size=(9, 3.8))
    kinds = {"matrices": ("EM-BP", "N"), "evolution": ("Density evolution", "population")}
    for axes, (kind, (title, size)) in zip(panels, kinds.items(), strict=True):
        for curve in numbers[kind]:
            trials, label = len(curve["outcomes"]), f"{size} = {curve['n']:,}"
            share = successes(curve["outcomes"]).mean(axis=0)
            errors = np.sqrt(share * (1 - share) / trials)
            axes.errorbar(numbers["densities"], share, errors, label=label, **DOTS | {"fmt": "o-"})
            found = threshold(numbers["densities"], curve["outcomes"])
            rows.append((f"{title} threshold, {label}", f"{PAPER_THRESHOLD} as N → ∞", f"{found}", trials))
        axes.axvline(PAPER_THRESHOLD, color=report.PEER, linestyle="--", label=f"paper: {PAPER_THRESHOLD}")
        axes.set(title=title, xlabel=r"signal density $\rho_0$", ylabel="probability of recovery")
        axes.legend(loc="lower left", fontsize=9)
    l1 = numbers["l1"]
    rows.append(
        (f"l1 threshold, N = {l1['n']:,}", ONLY_PLOTTED, f"{mean_of(l1['critical'])}", len(l1["critical"]))
    )
    return picture, rows


def stability(saved: Saved) -> Drawn:
    n, points = saved[2]["n"], saved[2]["points"]
    picture, axes = report.figure(size=(7, 4))
    limits = [mean_of(point["critical"]) for point in points]
    axes.errorbar([point["delta"] for point in points], *np.transpose(limits), **DOTS | {"fmt": "o-"})
    _reference_lines(axes, saved, with_l1=False)
    axes.set(xscale="log", xlabel=r"distance $\Delta$ of the start from the signal", ylabel="stability limit")
    axes.set(title=f"Homogeneous matrices, N = {n:,}", ylim=(0.29, 0.52))
    return picture, [
        (f"Stability limit, Δ = {point['delta']:g}", "→ 0.5 as Δ → 0", f"{limit}", len(point["critical"]))
        for point, limit in zip(points, limits, strict=True)
    ]


def block_thresholds(saved: Saved) -> Drawn:
    points = saved[3]["points"]
    picture, axes = report.figure(size=(7, 4.5))
    labels = [f"N = {point['n']:,}, L = {point['L']}, k = {point['k']}" for point in points]
    rows = _critical_densities(axes, saved, points, labels, "Block")
    for point in saved[3]["evolution"]:
        quantity = f"Density evolution, L = {point['L']}, population = {point['n']:,}"
        rows.append((quantity, "not given", f"{mean_of(point['critical'])}", len(point["critical"])))
    if len(points) > 2:
        rows += _fit(axes, points, PAPER_EXPONENT)
    axes.legend(loc="upper right", fontsize=9)
    return picture, rows


def striped_picture(saved: Saved) -> Drawn:
    n, m, L, seed = (saved[4][name] for name in ("n", "m", "L", "seed"))
    matrix = ensembles.striped(n, m, L=L, seed=seed).tocoo()
    picture, (whole, corner) = report.figure(1, 2, size=(10, 3.4))
    heavy = np.abs(matrix.data) > 1
    for axes, dot, columns, title in (
        (whole, 0.5, n, f"N = {n:,}, L = {L}"),
        (corner, 2, 5 * L, "Its corner"),
    ):
        for chosen, label in ((~heavy, "±1"), (heavy, "±4")):
            axes.scatter(matrix.col[chosen], matrix.row[chosen], dot, marker="s", linewidths=0, label=label)
        axes.set(xlim=(0, columns), ylim=(min(columns * 0.6, m), 0), aspect="equal", title=title)
        axes.set(xlabel="column", ylabel="row")
        axes.grid(False)
    corner.legend(markerscale=4, loc="upper right")
    return picture, []


def striped_thresholds(saved: Saved) -> Drawn:
    points = saved[5]["points"]
    picture, axes = report.figure(size=(7, 4.5))
    rows = _critical_densities(axes, saved, points, [f"N = {point['n']:,}" for point in points], "Striped")
    for colour, climb in zip(("black", report.PALETTE[3]), saved[5]["climbs"], strict=False):
        found, label = mean_of(climb["critical"]), f"adding non-zeros {climb['step']} at a time"
        axes.errorbar(climb["n"] ** -PAPER_EXPONENT, *found, color=colour, label=label, **SQUARES)
        quantity = f"Critical density, N = {climb['n']:,}, {label}"
        rows.append((quantity, ONLY_PLOTTED, f"{found}", len(climb["critical"])))
    rows += _fit(axes, points, PAPER_EXPONENT)
    if len(points) > 3:
        rows += _fit(axes, points, None)
    axes.legend(loc="upper right", fontsize=9)
    return picture, rows


def timing(saved: Saved) -> Drawn:
    picture, panels = report.figure(1, 2, size=(9, 3.8))
    kinds = {"sparse": ("striped, EM-BP", "1"), "dense": ("dense seeded, AMP", "2")}
    rows: list[Row] = []
    for colour, (kind, (label, expected)) in zip(report.PALETTE, kinds.items(), strict=False):
        runs = [run for run in saved[6][kind] if run["recovered"]]
        sizes, trials = (
            np.array([run["n"] for run in runs]),
            f"{len(runs)} of {len(saved[6][kind])} recovered",
        )
        for axes, (stage, title) in zip(
            panels, (("measure", "Measurement"), ("recover", "Recovery")), strict=True
        ):
            seconds = [run[stage] for run in runs]
            exponent, factor = power_law(sizes, seconds)
            axes.loglog(
                sizes,
                seconds,
                "o",
                color=colour,
                markersize=4,
                label=f"{label}: $N^{{{exponent.value:.2f}}}$",
            )
            axes.loglog(sizes, factor * sizes**exponent.value, color=colour, linewidth=1)
            axes.set(title=title, xlabel="signal length N", ylabel="CPU seconds")
            rows.append((f"{title} time exponent, {label}", expected, f"{exponent:.2f}", trials))
        sweeps = [run["sweeps"] for run in runs]
        quantity = f"Sweeps at density {saved[6]['density']}, {label}"
        rows.append((quantity, "roughly constant", f"{min(sweeps)} to {max(sweeps)}", trials))
    for axes in panels:
        axes.set_xticks([2000, 5000, 20000, 80000], ["2,000", "5,000", "20,000", "80,000"])
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.set_ylim(bottom=10 ** np.floor(np.log10(axes.get_ylim()[0])))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), fontsize=9)
    return picture, rows


def what_holds_the_wave(saved: Saved) -> Drawn:
    held, driven = saved[7]["held"], saved[7]["driven"]
    picture, axes = report.figure(size=(7, 4))
    rows: list[Row] = []
    for runs, digits, colour in ((held, "20 digits", report.PEER), (driven, "all digits", report.OURS)):
        for run in runs:
            errors = np.array(run["errors"])
            places = (np.arange(len(errors)) + 0.5) / len(errors)
            axes.semilogy(places, errors, color=colour, linewidth=1, label=digits if run is runs[0] else None)
            change = ", ".join(f"{name} = {value:,}" for name, value in run["change"].items()) or "defaults"
            quantity = f"{digits}, N = {run['n']:,}, density {run['density']}, {change}"
            outcome = "recovered" if run["converged"] else f"stops at {np.mean(errors < 1e-3):.0%}"
            rows.append((quantity, "not given", f"{outcome}, {run['sweeps']:,} sweeps", 1))
    axes.set(xlabel="place along the signal", ylabel="mean squared error", title="Where each run ends")
    axes.legend(loc="lower right")
    return picture, rows


def _reference_lines(axes: Any, saved: Saved, with_l1: bool) -> None:
    """The bound, and the thresholds without structure that figure 1 measured."""
    levels = {r"bound $\rho_0 = \alpha$": BOUND}
    if 1 in saved:
        largest = saved[1]["matrices"][-1]
        levels["EM-BP, no structure"] = threshold(saved[1]["densities"], largest["outcomes"]).value
        if with_l1:
            levels[r"$\ell_1$"] = mean_of(saved[1]["l1"]["critical"]).value
    for label, level in levels.items():
        axes.axhline(level, color=report.PEER, linestyle="--", linewidth=1)
        axes.text(
            0.5, level + 0.003, label, transform=axes.get_yaxis_transform(), ha="center", color="#555555"
        )


def _critical_densities(
    axes: Any, saved: Saved, points: list[dict[str, Any]], labels: list[str], ensemble: str
) -> list[Row]:
    found = [mean_of(point["critical"]) for point in points]
    places = [point["n"] ** -PAPER_EXPONENT for point in points]
    axes.errorbar(places, *np.transpose(found), label="measured by bisection", zorder=3, **DOTS)
    for point, place, estimate in zip(points, places, found, strict=True):
        axes.text(
            place, estimate.value - 0.012, f"{point['n']:,}", ha="right", va="top", fontsize=7, rotation=45
        )
    _reference_lines(axes, saved, with_l1=True)
    axes.set(xlim=(0, 0.28), ylim=(0.17, 0.66), title=f"{ensemble} matrices")
    axes.set(xlabel=f"$N^{{-{PAPER_EXPONENT}}}$", ylabel=r"critical density $\rho_c$")
    return [
        (f"Critical density, {label}", ONLY_PLOTTED, f"{estimate}", len(point["critical"]))
        for label, estimate, point in zip(labels, found, points, strict=True)
    ]


def _fit(axes: Any, points: list[dict[str, Any]], fixed_a: float | None) -> list[Row]:
    sizes, found = [point["n"] for point in points], [mean_of(point["critical"]) for point in points]
    (limit, b, a), chi_square = fit_approach(sizes, found, fixed_a)
    name = "a free" if fixed_a is None else f"a = {fixed_a}"
    places = np.linspace(0.001, 0.265, 200)
    curve = approach(places ** (-1 / PAPER_EXPONENT), limit.value, b.value, a.value)
    axes.plot(places, curve, linewidth=1, label=f"fit with {name}")
    quality = f"{len(points)} sizes, χ² = {chi_square:.1f}"
    rows: list[Row] = [(f"Limit as N → ∞, fit with {name}", "compatible with 0.5", f"{limit}", quality)]
    if fixed_a is None:
        rows.append(("Exponent a", f"{PAPER_EXPONENT}", f"{a:.2f}", quality))
    return [*rows, (f"Factor b, fit with {name}", "not given", f"{b:.2f}", quality)]


FIGURES = {
    1: ("Recovery with homogeneous matrices", recovery_probability),
    2: ("Stability of the solution", stability),
    3: ("Block matrices", block_thresholds),
    4: ("The striped matrix", striped_picture),
    5: ("Striped matrices", striped_thresholds),
    6: ("Time against signal length", timing),
    7: ("What holds the wave (not in the paper)", what_holds_the_wave),
}


def write_results(saved: Saved, quick: bool) -> None:
    blocks = [
        "The figures of *Compressed sensing with sparse, structured matrices* by Angelini, Ricci-Tersenghi "
        "and Kabashima, measured again with half as many measurements as unknowns. Each ± is one standard "
        "error. The paper's values are those in its text. See the "
        "[procedures and differences](../paper.md#results)."
    ]
    for number, numbers in saved.items():
        title, draw = FIGURES[number]
        picture, rows = draw(saved)
        blocks.append(f"## Figure {number}: {title}")
        blocks.append(f"![{title}]({report.save_figure(picture, f'paper-{number}.png', quick)})")
        if rows:
            blocks.append(report.table(("Quantity", "Paper", "Measured", "Trials"), rows, text_columns=2))
            source = f"[Raw numbers](paper-{number}.json): {numbers['cpu_seconds']:,.0f} s of CPU"
            elsewhere = "" if numbers["hardware"] == report.hardware() else f" on {numbers['hardware']}"
            blocks.append(f"{source}{elsewhere}.")
    command = "python -m benchmarks.paper" + " --quick" * quick
    report.write_page("paper.md", "The paper's results, reproduced", command, blocks, quick)
