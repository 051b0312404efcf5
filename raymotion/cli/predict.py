"""Commands that use a trained model: `predict` and `export`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import raymotion
from raymotion.cli import options as o
from raymotion.cli.output import data_label, print_json, working
from raymotion.errors import InputError

NO_PROBABILITIES = "These have no probabilities. `anchors` and --draws give some."


def predict(
    model: Annotated[Path, Argument(help="A model folder.")],
    history: Annotated[
        Path, Option(metavar="FILE", help="A capture file of one take, or a .npy of poses [N, H, J, 3].")
    ],
    out: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="A .npy for the futures [N, K, T, J, 3], a .npz for their paths and probabilities too, or a .bvh.",
        ),
    ],
    at: Annotated[
        float | None, Option(metavar="SECONDS", help="When the history ends. The default is the take's end.")
    ] = None,
    samples: Annotated[int, Option(help="Futures per history, up to 10,000.")] = 50,
    fix: o.Fix = None,
    reference: Annotated[
        Path | None, Option(metavar="FILE.npy", help="Futures to follow, [N, T, J, 3] (DLow).")
    ] = None,
    horizon: Annotated[
        int | None, Option(help="Frames to predict, up to 10,000. Beyond its own, a model rolls forward.")
    ] = None,
    mode: o.Mode = False,
    diversity: o.Diversity = None,
    draws: o.Draws = None,
    rotations: Annotated[bool, Option("--rotations", help="Write quaternions, from a model of them.")] = False,
    gif: Annotated[Path | None, Option(metavar="FILE.gif", help="Animate the first futures.")] = None,
    strip: Annotated[Path | None, Option(metavar="FILE.png", help="Draw their end poses, as PNG, PDF or SVG.")] = None,
    skeleton: Annotated[Path | None, Option(metavar="FILE", help="The capture file's skeleton file.")] = None,
    units: Annotated[str | None, Option(help="The history's unit: m, cm, mm, in, or the metres in one.")] = None,
    up: Annotated[str | None, Option(help="The history's up axis. The default is told from the body.")] = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Sample futures from a model."""
    from raymotion.datasets.arrays import check_output, open_array
    from raymotion.deploy.forecast import Forecast, read_history

    with working():
        inputs = [history, reference or history]
        if gif or strip:
            _check_drawings(out, gif, strip, rotations, inputs)
        check_output(out, (".npy", ".npz", ".bvh", ""), *inputs)
        is_bvh = out.suffix.lower() == ".bvh"
        loaded = raymotion.load(model).with_draws(draws)
        options = {name: value for name, value in {"units": units, "up": up}.items() if value is not None}
        observed, coordinates = read_history(loaded, history, at, skeleton, options, is_bvh)
        followed = None if reference is None else open_array(reference)
        sampling = {"k": samples, "seed": seed, "fix": fix, "reference": followed, "horizon": horizon, "mode": mode}
        forecast = Forecast.make(
            loaded, observed, coordinates, sampling | {"diversity": diversity, "rotations": rotations}
        )
        files = forecast.save(out, history)
        if gif or strip:
            from raymotion.reporting.motion import draw_prediction

            draw_prediction(loaded, forecast.history, forecast.futures, forecast.probabilities, gif, strip)
    trained = loaded.provenance
    variant = ", ".join(loaded.method.recipe.departures)
    shape = (forecast.futures if is_bvh else forecast.for_the_user).shape
    is_archive = out.suffix.lower() == ".npz"
    wrote_probabilities = is_archive and forecast.probabilities is not None
    if as_json:
        print_json(
            {
                "out": out,
                "files": files,
                "gif": gif,
                "strip": strip,
                "shape": shape,
                "units": coordinates.units,
                "up": coordinates.up,
                "probabilities": wrote_probabilities,
                "variant": variant,
                "data": trained.data,
                "synthetic": trained.synthetic,
            }
        )
        return
    origin = f"from a model of {data_label(trained.data, trained.synthetic)}"
    if variant:
        origin += f", with {variant}"
    if is_bvh:
        place = files[0] if len(files) == 1 else f"{files[0]} … {files[-1].name}"
        order = "" if forecast.probabilities is None or len(files) == 1 else " The likeliest comes first."
        print(f"Wrote the history and each future to {place}, {origin}.{order}")
    else:
        print(f"Wrote {list(shape)} to {out}, {origin}.")
        if loaded.spec.rooted and not rotations:
            print(f"The futures are relative to the root, in {coordinates.describe()}.")
    if is_archive:
        held = "`futures` and the root's `paths`, in metres" if loaded.spec.rooted and not rotations else "`futures`"
        print(
            f"It holds {held}, and `probabilities`." if wrote_probabilities else f"It holds {held}. {NO_PROBABILITIES}"
        )
    if (is_archive or is_bvh) and (remark := forecast.about_the_path(is_bvh)):
        print(remark)


def export(
    model: Annotated[Path, Argument(help="A model folder.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .pt2 file for torch.export.load, or an .onnx file.")],
    samples: Annotated[int, Option(help="Futures per history.")] = 50,
    batch: Annotated[int, Option(help="Histories per call.")] = 1,
    diversity: o.Diversity = None,
    as_json: o.Json = False,
) -> None:
    """Write a model that runs without raymotion."""
    from raymotion.datasets.arrays import check_output
    from raymotion.deploy.export import export_model

    with working():
        check_output(out, (".pt2", ".onnx"))
        exported = export_model(raymotion.load(model, device="cpu"), out, samples, batch, diversity)
    if as_json:
        print_json(asdict(exported))
        return
    print(f"Wrote {out}, from a model of {data_label(exported.data, exported.synthetic)}.")
    for title, shapes in (("Inputs", exported.inputs), ("Outputs", exported.outputs)):
        print(f"{title}: {', '.join(f'{name} {shape}' for name, shape in shapes.items())}")
    print(f"Give it standard normal noise. On a test input it is within {exported.difference:.1e} of the model.")


def _check_drawings(out: Path, gif: Path | None, strip: Path | None, rotations: bool, inputs: list[Path]) -> None:
    from raymotion.datasets.arrays import check_output
    from raymotion.reporting.figures import PICTURE_TYPES

    if rotations:
        raise InputError("--gif and --strip draw positions. Leave out --rotations.")
    files = [file.resolve() for file in (out, gif, strip) if file]
    if len(set(files)) < len(files):
        raise InputError("--out, --gif and --strip would overwrite each other. Give each a file of its own.")
    if gif:
        check_output(gif, (".gif", ""), *inputs)
    if strip:
        check_output(strip, PICTURE_TYPES, *inputs)
