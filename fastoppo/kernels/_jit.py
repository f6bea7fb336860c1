"""How the package uses Numba: `@compiled`, and its variants below.

Compiled code here never allocates. That lets it run without reference counting, which would
otherwise cost more than the arithmetic of a small problem. Fast-math is never on.

Plain `numba.njit` optimises and assembles every function alone, and then again inside each
caller above it. Here a callee is only lowered and linked, and the work is done once, in the
function that Python calls. That takes the first run's compile time down by more than half.
"""

import functools
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, typing
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from ._cache import enable_cache

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Function = TypeVar("Function", bound=Callable[..., Any])


class _LinkOnly(codegen.JITCodeLibrary):
    """LLVM code that is to be linked into others, and never run on its own."""

    plain_loops = True

    def add_ir_module(self, module: ir.Module) -> None:
        if self.plain_loops:
            _keep_loops_plain(module)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _keep_loops_plain(module: ir.Module) -> None:
    """Stop LLVM from unrolling and vectorising. Most loops here run over a few actions, on
    lanes already, and the code for a longer run would only slow them down."""
    hints = ["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", ir.IntType(32)(1)]
    loop = module.add_metadata([module.add_metadata(hint) for hint in hints])
    loop.operands = (loop, *loop.operands)  # a loop's node starts with itself
    for function in module.functions:
        for block in function.blocks:
            if block.terminator.opname == "br":
                block.terminator.set_metadata("llvm.loop", loop)


@functools.cache
def _lower(body: Any, kinds: tuple[Any, ...], inline: bool, plain_loops: bool) -> Any:
    flags, target = compiler.Flags(), cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.forceinline, flags.error_model = False, inline, "numpy"
    library = _LinkOnly(target.codegen(), body.__name__)
    library.plain_loops = plain_loops
    return compiler.compile_extra(
        cpu_target.typing_context, target, body, kinds, None, flags, {}, library
    )


class compiled(Generic[Arguments, Returned]):
    """A function that is inlined into compiled callers. Called from Python, it is compiled at
    first use, cached on disk, and runs without the GIL."""

    _inline = _plain_loops = True

    def __init__(self, body: Callable[Arguments, Returned]) -> None:
        functools.update_wrapper(self, body)
        self._body = body

        def resolve(template: Any, kinds: tuple[Any, ...], keywords: Any) -> Any:
            return typing.signature(
                self._lowered(kinds).signature.return_type, *map(types.unliteral, kinds)
            )

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            callee = self._lowered(signature.args)
            context.add_linking_libs([callee.library])
            return context.call_internal(builder, callee.fndesc, callee.signature, values)

        template = type(body.__name__, (AbstractTemplate,), {"key": self, "generic": resolve})
        infer_global(self, types.Function(template))
        lower_builtin(self, types.VarArg(types.Any))(call)

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        return self.dispatcher(*args, **kwargs)

    @functools.cached_property
    def dispatcher(self) -> Any:
        options = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
        return enable_cache(numba.njit(self._body, nogil=True, error_model="numpy", **options))

    def _lowered(self, kinds: tuple[Any, ...]) -> Any:
        plain_kinds = tuple(map(types.unliteral, kinds))
        return _lower(self._body_for(kinds), plain_kinds, self._inline, self._plain_loops)

    def _body_for(self, kinds: tuple[Any, ...]) -> Callable[..., Any]:
        return self._body


class outlined(compiled[Arguments, Returned]):
    """A large compiled function that has several callers, and so is not inlined."""

    _inline = False


class vectorised(compiled[Arguments, Returned]):
    """A compiled function with long loops over plain numbers, which LLVM is to vectorise."""

    _plain_loops = False


class generic(compiled[Arguments, Returned]):
    """A compiled function with one body for each named-tuple class of its first argument."""

    def __init__(self, declaration: Callable[Arguments, Returned]) -> None:
        super().__init__(declaration)
        self._bodies: dict[type, Callable[..., Any]] = {}

    def register(self, cls: type) -> Callable[[Function], Function]:
        return lambda body: self._bodies.setdefault(cls, body)  # type: ignore[return-value]

    def _body_for(self, kinds: tuple[Any, ...]) -> Callable[..., Any]:
        return self._bodies[kinds[0].instance_class]
