"""The Cython build. Everything else is declared in pyproject.toml."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

NATIVE, NUMPY = Path("fastoppo/_native"), Path(numpy.get_include())
# No -march and no -ffast-math: the extensions stay portable, and NaN stays visible to their checks.
GNU_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden", "-g0"]
GNU_FLAGS += ["-Wno-psabi", "-Werror=implicit-function-declaration", "-fopenmp-simd"]
# These make clang fuse multiply-adds across statements and inline whole call trees, as GCC does.
CLANG_FLAGS = [
    "-ffp-contract=fast",
    "-DCYTHON_INLINE=__inline__ __attribute__((always_inline, unused))",
]
HOT_FUNCTION = re.compile(
    r"^static FO_(VECTORISED|WIDEST|SWEEPING) (\w+)\((.*)\) \{$", re.MULTILINE
)


def with_versions(found: re.Match[str]) -> str:
    """A hot function for each instruction set, and the start of their body. See dispatch.h."""
    kind, name, parameters = found.groups()
    arguments = ", ".join(re.findall(r"(\w+)(?:,|$)", parameters))
    attribute = "FO_WITHOUT_AUTOMATIC_VECTORS" if kind == "SWEEPING" else ""
    sets = ["AVX512", "AVX2", "BASELINE"][kind == "VECTORISED" :]
    body, call = f"FO_BODY {attribute} void {name}_body({parameters})", f"({arguments});"
    lines = [f"{body};", "#ifdef FO_DISPATCHES"]
    lines += [
        f"FO_FOR_{x} {attribute} void {name}_{x}({parameters}) {{ {name}_body{call} }}"
        for x in sets
    ]
    branches = " else ".join(f"if (fo_instruction_set() >= FO_{x}) {name}_{x}{call}" for x in sets)
    lines += [f"static void {name}({parameters}) {{ {branches} }}", "#else"]
    lines += [f"static void {name}({parameters}) {{ {name}_body{call} }}", "#endif", f"{body} {{"]
    return "\n".join(lines)


class Build(build_ext):
    """It adds the flags that the compiler takes, and the versions of the hot functions."""

    def build_extensions(self) -> None:
        flags = self.choose_flags()
        for extension in self.extensions:
            extension.extra_compile_args = flags
            source = Path(extension.sources[0])
            text, count = HOT_FUNCTION.subn(with_versions, source.read_text("utf-8"))
            if count:
                source.write_text(text, "utf-8")
        super().build_extensions()

    def choose_flags(self) -> list[str]:
        """MSVC has no vector types, so clang-cl takes its place if that is installed."""
        if self.compiler.compiler_type != "msvc":
            version = subprocess.check_output([self.compiler.compiler_so[0], "--version"])
            return GNU_FLAGS + CLANG_FLAGS * (b"clang" in version)
        if not (clang := shutil.which("clang-cl")):
            return []
        self.compiler.initialize()
        self.compiler.cc = clang
        return [f"/clang:{flag}" for flag in GNU_FLAGS + CLANG_FLAGS if "visibility" not in flag]


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in NATIVE.glob("*.h")],
        include_dirs=[str(NUMPY), NATIVE.as_posix()],
        # NumPy's samplers are a static library, so only a module that calls one takes any in.
        library_dirs=[str(NUMPY.parents[1] / "random" / "lib"), str(NUMPY.parent / "lib")],
        libraries=["npyrandom", "npymath"] + ["m"] * (sys.platform != "win32"),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
    )
    for source in sorted(Path("fastoppo").rglob("*.pyx"))
]
directives = {"language_level": 3, "cdivision": True, "auto_pickle": False, "binding": False}
directives["freethreading_compatible"] = True  # docs/architecture.md lists the shared state

setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives),
    cmdclass={"build_ext": Build},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
