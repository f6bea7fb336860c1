"""The Cython build. Everything else is declared in pyproject.toml."""

import sys

import numpy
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
                include_dirs=[numpy.get_include()],
                define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
                extra_compile_args=FLAGS,
            )
            for name in ("_ridge", "_glue")
        ],
        language_level=3,
    )
)
