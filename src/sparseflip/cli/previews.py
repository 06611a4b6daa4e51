"""The quick pictures of a run, and their animation."""

from collections.abc import Collection

from sparseflip.cli.stored import AnyRun
from sparseflip.cli.terminal import complain
from sparseflip.errors import DeviceError, SceneError
from sparseflip.io.folder import make_folder
from sparseflip.render import Camera, write_gif, write_png

_SIZE = (480, 270)


class Previews:
    """A picture that cannot be made is worth a warning, but not the end of a simulation."""

    def __init__(self, run: AnyRun, device: str) -> None:
        self._run = run
        self._device = device
        self._camera: Camera | None = None
        self._failed = False

    def draw(self, source: object, frame: int) -> None:
        if self._failed:
            return
        run = self._run
        try:
            self._camera = self._camera or run.default_camera(_SIZE)
            image = run.preview(source, self._camera, _SIZE, self._device)
        except (DeviceError, SceneError) as error:
            self._failed = True
            complain(f"warning: going on without previews: {error}")
            return
        make_folder(run.folder.previews.folder)
        write_png(run.folder.previews[frame], image)

    def animate(self, frames: Collection[int]) -> None:
        folder = self._run.folder
        try:
            for frame in frames:
                if not folder.previews[frame].exists():  # The run began without previews.
                    self.draw(self._run.read(frame), frame)
            if not self._failed:
                pictures = [folder.previews[frame] for frame in frames]
                write_gif(folder.animation, pictures, self._run.playback_fps)
        except SceneError as error:
            complain(f"warning: cannot make {folder.animation}: {error}")
