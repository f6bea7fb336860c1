"""The Cython build. Everything else is declared in pyproject.toml."""

import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march and no -ffast-math: the extension stays portable, and NaN stays visible to its checks.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-fno-math-errno", "-g0"]

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"fastoppo.kernels.{name}",
                [f"fastoppo/kernels/{name}.pyx"],
                depends=["fastoppo/kernels/_simd.h"],
                extra_compile_args=FLAGS,
            )
            for name in ("_ridge", "_glue")
        ],
        language_level=3,
    )
)
