"""Checkpoints: a zip of a JSON manifest and .npy arrays. docs/checkpoints.md has the format."""

import zipfile
from contextlib import nullcontext
from typing import Any

from .._agents.agent import Agent, borrow
from .._experiments.runner import RewardFunction, Run
from .._support import checks, files
from .._support.files import PathLike
from .._support.stored import CLASSES
from . import version_1, version_2, version_3, version_4, version_5
from .nodes import Decoder, Encoder, Refusal, build

FORMAT, VERSION = "fastoppo checkpoint", 6
_BUILDERS = {
    2: version_2.build,
    3: version_3.build,
    4: version_4.build,
    5: version_5.build,
    6: build,
}


class _TooLarge(ValueError, MemoryError):
    """A file that asks for more memory than there is, whether it is whole or damaged."""


def save(obj: object, path: PathLike) -> None:
    """Write an agent, MDP, feature map, adversary, `Spec`, `Solution`, `Run` or `Result` to a file.

    The file holds no pickle. It replaces an older one only once it is complete. A `Run` is saved
    with its agent and model, and goes on after `load` exactly as if it had never stopped.
    """
    write(obj, path, {})


def load(
    path: PathLike,
    *,
    adversary: RewardFunction | None = None,
    family: Any = None,
    alpha: Any = None,
    beta: Any = None,
    bonus: Any = None,
) -> Any:
    """Read what `save` wrote. A file holds no code, so any of these arguments that was a Python
    function is needed again."""
    return read(path, adversary=adversary, family=family, alpha=alpha, beta=beta, bonus=bonus)[0]


def write(obj: object, path: PathLike, notes: dict[str, Any]) -> None:
    if type(obj) not in CLASSES.values():
        raise TypeError(
            f"save: a {type(obj).__name__} cannot be saved, since checkpoints hold only fastoppo's "
            "own objects and no code; use pickle"
        )
    agent = obj.agent if isinstance(obj, Run) else obj
    with borrow(agent) if isinstance(agent, Agent) else nullcontext():
        encoder = Encoder()
        manifest = {"format": FORMAT, "version": VERSION, "notes": notes}
        manifest["root"] = encoder.encode(obj)
        with files.atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
            encoder.write(archive, manifest)


def read(path: PathLike, **functions: Any) -> tuple[Any, dict[str, Any]]:
    """The object, and the notes that were written with it."""
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a fastoppo checkpoint")
        try:
            with zipfile.ZipFile(file) as archive:
                decoder = Decoder(archive, functions)
                manifest = _checked(decoder.manifest())
                if manifest["version"] == 1:
                    obj = version_1.migrate(decoder.decode(manifest["root"], version_1.Node))
                else:
                    obj = decoder.decode(manifest["root"], _BUILDERS[manifest["version"]])
                if type(obj) not in CLASSES.values():
                    raise TypeError("it holds no object")
                notes = dict(manifest["notes"])
                return obj, notes if manifest["version"] > 5 else version_5.notes(notes)
        except Refusal as refusal:
            raise ValueError(f"{path} {refusal}") from None
        except MemoryError as error:
            raise _TooLarge(
                f"{path} needs more memory than there is, or is damaged ({error})"
            ) from None
        except Exception as error:  # what a damaged zip, header or field raises has no end
            raise ValueError(f"{path} is truncated or damaged ({error})") from None


def _checked(manifest: Any) -> dict[str, Any]:
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise Refusal("is not a fastoppo checkpoint")
    if checks.integer("version", manifest["version"]) > VERSION:
        versions = f"version {manifest['version']}, and this one reads up to {VERSION}"
        raise Refusal(f"is from a newer fastoppo: its format has {versions}; upgrade fastoppo")
    return manifest
