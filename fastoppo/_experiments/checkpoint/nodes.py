"""Between objects and the nodes of a checkpoint's manifest, with their arrays."""

import dataclasses
import json
import math
import numbers
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._models.model import Model
from ..._support import memory
from ..._support.stored import CLASSES, Pieces, State

_MANIFEST = "manifest.json"
_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class Refusal(Exception):
    """A whole file that cannot be loaded."""


def build(name: str, state: State) -> Any:
    """An object of a stored class, which checks its own state."""
    cls: Any = CLASSES[name]
    if dataclasses.is_dataclass(cls):
        return cls(**state)  # type: ignore[operator]
    obj = cls.__new__(cls)
    obj.__setstate__(state)
    return obj


class Encoder:
    def __init__(self) -> None:
        self._arrays: list[Any] = []
        self._numbers: dict[Any, int] = {}
        self._names = {cls: name for name, cls in CLASSES.items()}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, numbers.Real):
            return float(value) if math.isfinite(value) else {"float": repr(float(value))}
        if isinstance(value, np.ndarray | Pieces):
            return {"array": self._number(value), "shape": value.shape}
        if isinstance(value, np.random.Generator):
            return {"generator": value.bit_generator.state}
        if type(value) is tuple:
            return [self.encode(item) for item in value]
        if type(value) is dict:
            return {"fields": {key: self._encode_field(key, item) for key, item in value.items()}}
        if type(value) in self._names:
            state = value.__getstate__()
            if isinstance(value, Model):
                state["states"] = _plain_labels(value.state_labels, value.state_names)
                state["actions"] = _plain_labels(value.action_labels, value.action_names)
            return {"type": self._names[type(value)], **self.encode(dict(state))}
        raise TypeError(
            f"save: a {type(value).__name__} holds code, and cannot be saved; use pickle"
        )

    def _encode_field(self, key: str, value: Any) -> Any:
        return {"function": True} if key == "function" and value is not None else self.encode(value)

    def _number(self, array: Any) -> int:
        """Memory that several objects share is written once."""
        number = len(self._arrays)
        if isinstance(array, np.ndarray) and array.size and array.flags.c_contiguous:
            number = self._numbers.setdefault((array.ctypes.data, array.size, array.dtype), number)
        if number == len(self._arrays):
            self._arrays.append(array)
        return number

    def write(self, archive: zipfile.ZipFile, manifest: dict[str, Any]) -> None:
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(self._arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                if isinstance(array, Pieces):
                    header = {"descr": np.dtype(array.dtype).str, "fortran_order": False}
                    np.lib.format.write_array_header_1_0(member, {**header, "shape": array.shape})
                    for piece in array.pieces():
                        member.write(piece.tobytes())
                else:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def _plain_labels(labels: Any, names: Any) -> Any:
    """Labels that are other objects than numbers, text and tuples of those are saved as text."""

    def is_plain(label: Any) -> bool:
        if type(label) is tuple:
            return all(map(is_plain, label))
        return label is None or type(label) in (bool, int, float, str)

    return labels if is_plain(labels) else names


class Decoder:
    def __init__(self, archive: zipfile.ZipFile, adversary: Callable[..., Any] | None) -> None:
        self._archive, self._adversary = archive, adversary
        memory.require(sum(member.file_size for member in archive.infolist()) / 8, "Its arrays")

    def manifest(self) -> Any:
        if _MANIFEST in self._archive.namelist():
            return json.loads(self._archive.read(_MANIFEST))
        return None

    def decode(self, node: Any, make: Callable[[str, State], Any] = build) -> Any:
        match node:
            case list():
                return tuple(self.decode(item, make) for item in node)
            case {"float": text}:
                return float(text)
            case {"array": number, "shape": shape}:
                return self._array(f"{number}.npy").reshape(shape)
            case {"generator": state}:
                bits = np.random.PCG64(0)
                bits.state = state
                return np.random.Generator(bits)
            case {"function": True}:
                if not callable(self._adversary):
                    raise Refusal("is a run against a Python function; pass it as `adversary`")
                return self._adversary
            case {"fields": fields}:
                state = {key: self.decode(value, make) for key, value in fields.items()}
                return make(node["type"], state) if "type" in node else state
        return node

    def _array(self, name: str) -> Any:
        with self._archive.open(name) as member:
            shape, _, dtype = _HEADERS[np.lib.format.read_magic(member)](member)
            size = self._archive.getinfo(name).file_size - member.tell()
            if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != size:
                raise ValueError(f"{name} does not hold what its header says")
            member.seek(0)
            array = np.lib.format.read_array(member, allow_pickle=False)
            member.read(1)  # reading to the end is what checks the CRC
        return array
