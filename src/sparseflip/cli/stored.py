"""A run as its folder has it. All that differs between a liquid and a gas is behind this."""

from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar, cast

from sparseflip.cli.description import Description
from sparseflip.errors import SceneError
from sparseflip.io.atomic import as_path
from sparseflip.io.folder import RunFolder, make_folder
from sparseflip.io.frames import Summary, read_summary
from sparseflip.render import Camera
from sparseflip.render.film import Size
from sparseflip.render.png import Pixels

SceneType = TypeVar("SceneType")
Sim = TypeVar("Sim")
Frame = TypeVar("Frame")

_TIME_LAPSE_FPS = 12.0


class StoredRun(ABC, Generic[SceneType, Sim, Frame]):
    MATTER: ClassVar[str]
    UNIT: ClassVar[str]  # What a frame's size is counted in.
    FILE_KIND: ClassVar[str]
    FORMATS: ClassVar[tuple[str, ...]]  # That it can be exported in.
    VIEWS: ClassVar[tuple[str, ...]]

    def __init__(self, folder: RunFolder, description: Description) -> None:
        self.folder, self.description = folder, description
        self.scene = cast(SceneType, description.scene)

    @property
    def playback_fps(self) -> float:
        """Of its animations. Frames that are seconds apart, as of weather, make a time-lapse."""
        return self.description.fps if self.description.fps >= 1 else _TIME_LAPSE_FPS

    def check_offered(self, option: str, value: str, offered: tuple[str, ...]) -> None:
        if value not in offered:
            raise SceneError(
                f"{self.folder.path} is a run of a {self.MATTER}, for which {option} must be "
                f"{' or '.join(offered)}, not {value}"
            )

    def summary(self, number: int) -> Summary:
        return read_summary(self.folder.frames[number], self.FILE_KIND)

    def select(self, wanted: range | None) -> list[int]:
        """The frames in a range. One that is cut off is named now, not after hours of work."""
        present = self.folder.frames.numbers()
        if not present:
            raise SceneError(f"{self.folder.path} holds no frames")
        chosen = [number for number in present if wanted is None or number in wanted]
        if not chosen:
            raise SceneError(
                f"{self.folder.path} has none of those frames: "
                f"it goes from {present[0]} to {present[-1]}"
            )
        for number in chosen:
            self.summary(number)
        return chosen

    def output_folder(self, given: str | None, usual: str) -> Path:
        path = self.folder.path / usual if given is None else as_path(given)
        make_folder(path)
        return path

    def write_index(self, summaries: Mapping[int, Summary]) -> None:
        """Of the frames, for ParaView, if it can read them."""
        return

    def review(self, summaries: Iterable[Summary]) -> None:
        """Warns of a finished run that cannot be what was meant."""
        return

    @abstractmethod
    def frame_of(self, sim: Sim) -> Frame:
        """It is good until the next step."""

    @abstractmethod
    def write(self, number: int, frame: Frame) -> Summary: ...

    @abstractmethod
    def read(self, number: int) -> Frame: ...

    @abstractmethod
    def default_camera(self, size: Size, view: str = "shaded") -> Camera:
        """One for the whole run, whichever of its frames are drawn."""

    @abstractmethod
    def preview(self, frame: Frame, camera: Camera, size: Size, device: str) -> Pixels: ...

    @abstractmethod
    def render(self, number: int, camera: Camera, options: Namespace) -> Pixels: ...

    @abstractmethod
    def export(self, numbers: Iterable[int], out: Path, options: Namespace) -> Path:
        """Returns the last file written."""


AnyRun = StoredRun[Any, Any, Any]
