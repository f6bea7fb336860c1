"""Checkpoints: a zip of a JSON manifest and .npy arrays. docs/checkpoints.md has the format."""

import json
import math
import zipfile
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._support import files, memory
from .._support.files import PathLike
from .._support.stored import CLASSES
from .runner import RewardFunction, Run

FORMAT, VERSION = "fastoppo checkpoint", 1
_MANIFEST = "manifest.json"
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, IndexError, TypeError, AttributeError


def save(obj: object, path: PathLike) -> None:
    """Write an agent, MDP, feature map, adversary, `Spec`, `Run` or `Result` to a file.

    The file holds no pickle. It replaces an older one only once it is complete. A `Run` is saved
    with its agent and model, and goes on after `load` exactly as if it had never stopped.
    """
    write(obj, path, {})


def load(path: PathLike, *, adversary: RewardFunction | None = None) -> Any:
    """Read what `save` wrote. A run against a Python function needs it again, as `adversary`."""
    return read(path, adversary)[0]


def write(obj: object, path: PathLike, notes: dict[str, Any]) -> None:
    if type(obj) not in CLASSES.values() or isinstance(obj, tuple):
        raise TypeError(
            f"save: a {type(obj).__name__} cannot be saved, since checkpoints hold only fastoppo's "
            "own objects and no code; use pickle"
        )
    with getattr(obj.agent if isinstance(obj, Run) else obj, "_lock", nullcontext()):
        encoder = _Encoder()
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "notes": notes,
            "root": encoder.encode(obj),
        }
        with files.atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))
            for number, array in enumerate(encoder.arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: PathLike, adversary: RewardFunction | None = None) -> tuple[Any, dict[str, Any]]:
    """The object, and the notes that were written with it."""
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a fastoppo checkpoint")
        try:
            with zipfile.ZipFile(file) as archive:
                manifest = _read_manifest(archive)
                return _Decoder(archive, adversary).decode(manifest["root"]), manifest["notes"]
        except _Refusal as refusal:
            raise ValueError(f"{path} {refusal}") from None
        except (*_DAMAGE, ValueError, OSError, RuntimeError, SyntaxError) as error:
            raise ValueError(f"{path} is truncated or damaged ({error})") from None


class _Refusal(Exception):
    """A whole file that cannot be loaded."""


def _read_manifest(archive: zipfile.ZipFile) -> dict[str, Any]:
    manifest = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise _Refusal("is not a fastoppo checkpoint")
    if manifest["version"] > VERSION:
        versions = f"version {manifest['version']}, and this one reads up to {VERSION}"
        raise _Refusal(f"is from a newer fastoppo: its format has {versions}; upgrade fastoppo")
    return manifest


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._numbers: dict[tuple[int, int], int] = {}
        self._names = {cls: name for name, cls in CLASSES.items()}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray):
            return {"array": self._number(value), "shape": value.shape}
        if isinstance(value, np.random.Generator):
            return {"generator": value.bit_generator.state}
        if type(value) is tuple:
            return [self.encode(item) for item in value]
        if type(value) in self._names:
            state = value._asdict() if isinstance(value, tuple) else value.__getstate__()  # type: ignore[attr-defined]
            fields = {key: self._encode_field(key, item) for key, item in state.items()}
            return {"type": self._names[type(value)], "fields": fields}
        raise TypeError(
            f"save: a {type(value).__name__} holds code, and cannot be saved; use pickle"
        )

    def _encode_field(self, key: str, value: Any) -> Any:
        return (
            {"function": True} if key == "_function" and value is not None else self.encode(value)
        )

    def _number(self, array: np.ndarray) -> int:
        """Frozen arrays are shared, so each is written once."""
        number = len(self.arrays)
        if array.size and memory.is_frozen(array):
            number = self._numbers.setdefault((array.ctypes.data, array.nbytes), number)
        if number == len(self.arrays):
            self.arrays.append(array)
        return number


class _Decoder:
    def __init__(self, archive: zipfile.ZipFile, adversary: Callable[..., Any] | None) -> None:
        self._archive, self._adversary = archive, adversary

    def decode(self, node: Any) -> Any:
        match node:
            case list():
                return tuple(map(self.decode, node))
            case {"float": text}:
                return float(text)
            case {"array": number, "shape": shape}:
                with self._archive.open(f"{number}.npy") as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                    if member.read(1):  # reading to the end is also what checks the CRC
                        raise ValueError(f"array {number} is longer than its header says")
                return array.reshape(shape)
            case {"generator": state}:
                bits = np.random.PCG64(0)
                bits.state = state
                return np.random.Generator(bits)
            case {"function": True}:
                if not callable(self._adversary):
                    raise _Refusal("is a run against a Python function; pass it as `adversary`")
                return self._adversary
            case {"type": name, "fields": fields}:
                return _build(CLASSES[name], {key: self.decode(v) for key, v in fields.items()})
        return node


def _build(cls: Any, state: dict[str, Any]) -> Any:
    if issubclass(cls, tuple):
        return cls(**state)
    obj = cls.__new__(cls)
    getattr(obj, "__setstate__", vars(obj).update)(state)
    return obj
