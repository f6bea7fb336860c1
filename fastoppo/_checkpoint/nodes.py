"""Between objects and the nodes of a checkpoint's manifest, with their arrays."""

import json
import math
import numbers
import zipfile
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .._core import names
from .._support import memory
from .._support.stored import CLASSES, Pieces, State

_MANIFEST = "manifest.json"
# An agent's largest tables go from the file to their place a piece at a time.
_STREAMED = {("learned", key) for key in ("q", "policy", "values", "scores", "gaps")}
_STREAMED |= {("rule", "experts"), ("plan", "actions")}
# Each field that may hold code, and its argument of `load`.
_FUNCTIONS = {"function": "adversary", **{x: x for x in ("family", "alpha", "beta", "bonus")}}
_PIECE = 1 << 20  # bytes
_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class Refusal(Exception):
    """A whole file that cannot be loaded."""


def build(name: str, state: State) -> Any:
    """An object of a stored class, which checks its own state."""
    cls: Any = CLASSES[name]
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
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            items = self.encode(tuple(value))
            return {"tuple": type(value).__name__, "names": value._fields, "items": items}
        if type(value) is tuple:
            return [self.encode(item) for item in value]
        if type(value) is dict:
            return {"fields": {key: self._encode_field(key, item) for key, item in value.items()}}
        if type(value) in self._names:
            state = dict(value.__getstate__())
            state |= {key: names.storable(state[key]) for key in getattr(value, "_label_keys", ())}
            return {"type": self._names[type(value)], **self.encode(state)}
        raise TypeError(
            f"save: a {type(value).__name__} holds code, and cannot be saved; use pickle"
        )

    def _encode_field(self, key: str, value: Any) -> Any:
        parts = value.values() if isinstance(value, dict) else [value]  # families go by stage
        is_code = key in _FUNCTIONS and any(map(callable, parts))
        return {"function": True} if is_code else self.encode(value)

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


class Decoder:
    def __init__(self, archive: zipfile.ZipFile, functions: dict[str, Any]) -> None:
        self._archive, self._functions = archive, functions
        self._read: WeakValueDictionary[str, Any] = WeakValueDictionary()
        memory.require(sum(member.file_size for member in archive.infolist()) / 8, "Its arrays")

    def manifest(self) -> Any:
        if _MANIFEST in self._archive.namelist():
            return json.loads(self._archive.read(_MANIFEST))
        return None

    def decode(
        self, node: Any, make: Callable[[str, State], Any] = build, path: tuple[str, ...] = ()
    ) -> Any:
        match node:
            case list():
                return tuple(self.decode(item, make) for item in node)
            case {"tuple": name, "names": fields, "items": items}:
                return names.named_tuple(name, tuple(fields))(*self.decode(items, make))
            case {"float": text}:
                return float(text)
            case {"array": number, "shape": shape}:
                return self._array(f"{number}.npy", tuple(shape), path[-2:] in _STREAMED)
            case {"generator": state}:
                bits = np.random.PCG64(0)
                bits.state = state
                return np.random.Generator(bits)
            case {"function": True}:
                argument = _FUNCTIONS[path[-1].lstrip("_")]
                if not isinstance(self._functions.get(argument), Callable | dict):  # type: ignore[arg-type]
                    raise Refusal(f"was made with a Python function; pass it as `{argument}`")
                return self._functions[argument]
            case {"fields": fields}:
                state = {
                    key: self.decode(value, make, (*path, key)) for key, value in fields.items()
                }
                return make(node["type"], state) if "type" in node else state
        return node

    def _array(self, name: str, shape: tuple[int, ...], lazily: bool) -> Any:
        """What objects shared when they were written, they share again."""
        if (array := self._read.get(name)) is None:
            with self._archive.open(name) as member:
                dtype = self._read_header(name, member, shape)
                if lazily and shape:
                    return Pieces(shape, dtype, lambda: self._pieces(name, shape))
                member.seek(0)
                array = self._read[name] = np.lib.format.read_array(member, allow_pickle=False)
                member.read(1)  # reading to the end is what checks the CRC
        return array.reshape(shape)

    def _read_header(self, name: str, member: Any, wanted: tuple[int, ...]) -> Any:
        shape, _, dtype = _HEADERS[np.lib.format.read_magic(member)](member)
        size = self._archive.getinfo(name).file_size - member.tell()
        sizes = {math.prod(shape) * dtype.itemsize, math.prod(wanted) * dtype.itemsize}
        if dtype.kind not in "biuf" or sizes != {size}:
            raise ValueError(f"{name} does not hold what its header says")
        return dtype

    def _pieces(self, name: str, shape: tuple[int, ...]) -> Iterator[Any]:
        with self._archive.open(name) as member:
            dtype = self._read_header(name, member, shape)
            row = math.prod(shape[1:]) * dtype.itemsize
            while content := member.read(max(_PIECE // max(row, 1), 1) * row):
                yield np.frombuffer(content, dtype).reshape(-1, *shape[1:])
