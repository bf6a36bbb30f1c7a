"""Guards on the files that commands write."""

import os
import signal
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sparsecast import MediaError
from sparsecast.files.output import create


def protect_inputs(output: str | Path, *inputs: str | Path) -> None:
    for source in inputs:
        if os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
            raise MediaError(f"{output} is an input, so it is never overwritten")
        if (
            Path(output).suffix.lower() == ".png"
            and Path(output).resolve().parent == Path(source).resolve()
        ):
            raise MediaError(f"{source} is the input folder; write the frames somewhere else")


@contextmanager
def later_file(
    path: str | Path, overwrite: bool, inputs: Iterable[str | Path], suffixes: Collection[str] = ()
) -> Iterator[Callable[[bytes], None]]:
    """Checks an output before slow work. If the work fails, the disk is as it was."""
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise MediaError(f"cannot write {path}: end its name in {' or '.join(suffixes)}")
    protect_inputs(path, *inputs)
    stop_on_sigterm()
    new = not (overwrite and os.path.lexists(path))
    if new:
        create(path, False).close()

    def save(data: bytes) -> None:
        with create(path, True) as file:
            file.write(data)

    try:
        yield save
    except BaseException:
        if new:
            os.unlink(path)
        raise


def stop_on_sigterm() -> None:
    """Makes SIGTERM act like Ctrl-C, so that files are closed properly."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
