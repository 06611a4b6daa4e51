"""`sparseflip render`: ray-traced pictures of a run's frames, and animations of them."""

import dataclasses
from argparse import Namespace

from sparseflip.cli.progress import Progress
from sparseflip.cli.runs import open_run
from sparseflip.cli.stored import AnyRun
from sparseflip.cli.terminal import counted, say
from sparseflip.io.folder import Series
from sparseflip.render import Camera, can_write_mp4, write_gif, write_mp4, write_png


def main(options: Namespace) -> int:
    run = open_run(options.folder)
    run.check_offered("--view", options.view, run.VIEWS)
    frames, camera = run.select(options.frames), _camera(run, options)
    out = run.output_folder(options.out, "render" if options.view == "shaded" else options.view)
    pictures = Series(out, "frame", ".png")
    with Progress("Rendering", len(frames)) as progress:
        for number in progress.over(frames):
            write_png(pictures[number], run.render(number, camera, options))
    say(f"Rendered {counted(len(frames), 'frame')}, up to {pictures[frames[-1]]}")
    say(f"  camera     {_as_options(camera)}")
    if len(frames) > 1:
        writers = {"gif": write_gif} | ({"mp4": write_mp4} if can_write_mp4() else {})
        for suffix, write in writers.items():
            path = out / f"animation.{suffix}"
            write(path, [pictures[number] for number in frames], run.playback_fps)
            say(f"  animation  {path}")
        if "mp4" not in writers:
            say("With ffmpeg on the PATH there would be an MP4 too.")
    return 0


def _camera(run: AnyRun, options: Namespace) -> Camera:
    given = {"position": options.camera, "target": options.target, "fov": options.fov}
    changes = {key: value for key, value in given.items() if value is not None}
    camera = run.default_camera(options.size, options.view)
    # With no `up` of its own, a camera may also look straight down.
    return dataclasses.replace(camera, up=None, **changes) if changes else camera


def _as_options(camera: Camera) -> str:
    """Something to start from, for a user who wants another view."""
    position, target = (
        " ".join(f"{x:.3f}" for x in point) for point in (camera.position, camera.target)
    )
    return f"--camera {position} --target {target} --fov {camera.fov:g}"
