"""The Cython build. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

NATIVE = Path("fastoppo/_native")
# No -march and no -ffast-math: the extensions stay portable, and NaN stays visible to their checks.
GNU_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden", "-g0"]
GNU_FLAGS += ["-Wno-psabi", "-Werror=implicit-function-declaration"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in NATIVE.glob("*.h")],
        include_dirs=[numpy.get_include(), NATIVE.as_posix()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[] if sys.platform == "win32" else GNU_FLAGS,
    )
    for source in sorted(Path("fastoppo").rglob("*.pyx"))
]
directives = {"language_level": 3, "cdivision": True, "auto_pickle": False, "binding": False}

setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
