"""A public class that hands some kinds of argument over to a subclass, as `pathlib.Path` does."""

from typing import Any, ClassVar, Self


class Specialised:
    """After `class B(A, takes=C)`, calling A with an instance of C among the arguments makes a
    B."""

    _special: ClassVar[tuple[Any, type]]

    def __init_subclass__(cls, takes: type | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if takes is not None:
            cls.__bases__[0]._special = cls, takes  # type: ignore[attr-defined]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        subclass, kind = vars(cls).get("_special", (cls, ()))
        special = any(isinstance(given, kind) for given in (*arguments, *keywords.values()))
        return super().__new__(subclass if special else cls)
