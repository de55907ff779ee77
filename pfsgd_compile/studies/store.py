"""Finished pieces on disk, each in a file named by all that decides its numbers."""

import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np

from pfsgd_compile.studies.pieces import Piece, Records
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.files import write_atomically

FORMAT = 1


class Store:
    """A folder of pieces. Studies may share one, and so may processes."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory)
        probe = self.directory / f".{os.urandom(8).hex()}.probe"
        self._write(probe, b"")  # find out now, not after an hour's work
        probe.unlink(missing_ok=True)

    def load(self, piece: Piece) -> Records | None:
        """The piece's records, or None if it is missing or damaged."""
        try:
            with (
                self._path(piece).open("rb") as file,
                np.load(file, allow_pickle=False) as archive,
            ):
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").item())
            if header["format"] != FORMAT or header["identity"] != piece.identity:
                return None
            failures = {int(number): text for number, text in header["failures"].items()}
            return Records(arrays, failures, tuple(header["warnings"]))
        except (OSError, EOFError, KeyError, TypeError, ValueError, RuntimeError, zipfile.error):
            return None

    def save(self, piece: Piece, records: Records) -> None:
        header = {
            "format": FORMAT,
            "identity": piece.identity,
            "failures": dict(records.failures),
            "warnings": records.warnings,
        }
        content = io.BytesIO()
        np.savez(content, header=json.dumps(header), **records.arrays)
        self._write(self._path(piece), content.getvalue())

    def _path(self, piece: Piece) -> Path:
        return self.directory / f"{piece.key}.npz"

    def _write(self, path: Path, content: bytes) -> None:
        try:
            write_atomically(path, content)
        except OSError as error:
            raise InputError(
                f"cannot write in {self.directory}: {error.strerror}; choose another --out"
            ) from None
