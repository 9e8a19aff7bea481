"""The product beside the plain baseline on the paper's experiment.

python -m benchmarks.speed
"""

import json
import sys
import tempfile
import time
import timeit
from collections import defaultdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import baseline
from benchmarks.running import NO_SEARCH, painter, reconstruct, run, table

ROOT = Path(__file__).resolve().parents[1]
SAMPLE, PAPER = ROOT / "sample_data" / "two_stars.oifits", ROOT / "configs" / "paper.toml"
STEPS = {
    "I to III, visibilities": ("I modulus", "II phase", "III consensus"),
    "IV, image": ("IV image",),
    "V, positivity": ("V positivity",),
    "VI, wavelets": ("VI wavelets",),
    "VII and VIII, DCT": ("VII spectral copy", "VIII DCT"),
    "IX, multipliers": ("IX multipliers",),
}


def time_baseline(iterations: int = 60) -> dict[str, float]:
    """Milliseconds an iteration for each step, and for PyWavelets' two passes alone."""
    data, start = baseline.read(SAMPLE, 0.3125), np.zeros((8, 128, 128))
    start[:, 64, 64] = 1
    unit = baseline.noise_scale(data)
    solver = baseline.Painter(
        data, start, baseline.Weights(0.1 * unit / 9, 0.1 * unit, mu_c=unit), baseline.usual_penalties(data, 128)
    )
    cube = solver.run(iterations)
    passes = min(timeit.repeat(lambda: solver.wavelets_adjoint(solver.wavelets(cube)), number=1, repeat=5))
    times = {name: 1e3 * sum(solver.seconds[part] for part in parts) / iterations for name, parts in STEPS.items()}
    return times | {"PyWavelets": 1e3 * passes}


def time_product_steps(iterations: int = 300) -> dict[str, float]:
    """Milliseconds an iteration for each step, on one thread. Step IX is fused into the others."""
    from painter_cli.config.load import load_config
    from painter_cli.model.spectral_plan import plan_planes
    from painter_cli.pipeline.plan import plan_run
    from painter_cli.runtime.workers import start_workers
    from painter_cli.selection.observation import load_observation
    from painter_cli.solver.admm import Admm

    config, spent = load_config(PAPER), defaultdict(float)
    observation = load_observation([SAMPLE], config.data)

    def clocked(name, function):
        def call(*arguments):
            began = time.perf_counter()
            function(*arguments)
            spent[name] += 1e3 * (time.perf_counter() - began) / iterations

        return call

    with start_workers(1) as workers:
        plan = plan_run(observation.blocks, plan_planes(observation.blocks, "native", True), config, workers)
        admm = Admm(plan.problem, plan.weights, plan.start, plan.area, workers)
        admm.step(1.0)
        owners = [(admm.likelihood, "step"), (admm.imager, "solve"), *((prior, "step") for prior in admm.priors)]
        for name, (owner, method) in zip(STEPS, owners, strict=False):
            setattr(owner, method, clocked(name, getattr(owner, method)))
        for _ in range(iterations):
            admm.step(1.0)
    return spent


def paper_experiment(folder: Path) -> None:
    from astropy.io import fits

    reconstruct(SAMPLE, folder / "warm.fits", "solver.iterations=1", flags=("-c", PAPER))
    plain = run([sys.executable, "-m", "benchmarks.speed", "--baseline"])
    steps, own = json.loads(plain.said), time_product_steps()
    passes, whole, own_whole = steps.pop("PyWavelets"), sum(steps.values()), sum(own.values())
    rows = [
        [
            name,
            f"{ms:.1f} ({ms / whole:.0%})",
            f"{own[name]:.2f} ({own[name] / own_whole:.0%})" if name in own else "fused",
        ]
        for name, ms in steps.items()
    ]
    print(table(["step, ms an iteration on one thread", "baseline", "painter"], rows))
    rows, each = (
        [
            ["baseline", f"{whole:.1f}", "", f"{plain.peak_mb:.0f}"],
            ["PyWavelets' two passes alone", f"{passes:.1f}", "", ""],
        ],
        {},
    )
    for threads in (1, 2):
        runs = [
            reconstruct(SAMPLE, folder / f"{threads}.fits", flags=("-c", PAPER, "--threads", threads)) for _ in range(5)
        ]
        best = min(runs, key=lambda found: found.seconds)
        each[threads] = best.number(r"([\d.]+) s to solve")  # seconds for 1000 iterations
        rows.append(
            [f"painter, --threads {threads}", f"{each[threads]:.2f}", f"{best.seconds:.1f}", f"{best.peak_mb:.0f}"]
        )
    print(table(["128 x 128 x 8", "ms an iteration", "whole process, s", "peak MB"], rows))
    same = np.array_equal(*(fits.getdata(folder / f"{threads}.fits") for threads in (1, 2)))
    print(f"On two threads: {whole / each[2]:.0f} times the baseline, {passes / each[2]:.1f} times PyWavelets alone,")
    print(f"{each[1] / each[2]:.2f} times one thread, with {'the same' if same else 'A DIFFERENT'} cube.")
    fixed = (*NO_SEARCH, "image.start=dirac", "regularization.tune=false", "solver.iterations=1")
    warm = min(reconstruct(SAMPLE, folder / "x.fits", *fixed).seconds for _ in range(5))
    print(f"painter --help: {min(painter('--help').seconds for _ in range(5)):.2f} s.")
    print(f"A warm run of one iteration: {warm:.2f} s.\n")


def main() -> None:
    if sys.argv[1:] == ["--baseline"]:  # a process of its own, for its peak memory
        with threadpool_limits(1):  # BLAS threads only slow its small products down
            print(json.dumps(time_baseline()), file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        paper_experiment(Path(folder))


if __name__ == "__main__":
    main()
