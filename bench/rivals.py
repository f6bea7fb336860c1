"""Each kernel as a user would write it in NumPy, with BLAS, or in a few lines of Numba."""

import numba
import numpy as np
import plain
from scipy.linalg import get_blas_funcs

fast = numba.njit(fastmath=True)


def update_by_blas(inverse, x):
    symv, ger = get_blas_funcs(("symv", "ger"), (inverse,))
    columns = inverse if inverse.flags.f_contiguous else inverse.T

    def update():
        image = symv(1, columns, x)
        ger(-1 / (1 + x @ image), image, image, a=columns, overwrite_a=True)

    return update


@fast
def update_by_numba(inverse, x):
    image = np.zeros_like(x)
    for i in range(len(x)):
        for j in range(len(x)):
            image[j] += x[i] * inverse[i, j]
    image /= np.sqrt(1 + (image * x).sum())
    for i in range(len(x)):
        for j in range(len(x)):
            inverse[i, j] -= image[i] * image[j]


def woodbury(inverse, rows):
    if len(rows) > len(inverse):
        inverse[:] = np.linalg.inv(np.linalg.inv(inverse) + rows.T @ rows)
        return
    images = rows @ inverse
    inverse -= images.T @ np.linalg.solve(np.eye(len(rows)) + images @ rows.T, images)


@fast
def widths_by_numba(inverses, phi):
    """Of each matrix and each row."""
    out = np.empty((len(inverses), len(phi)))
    for m, inverse in enumerate(inverses):
        for n, x in enumerate(phi):
            square = 0.0
            for i in range(len(x)):
                part = 0.0
                for j in range(len(x)):
                    part += inverse[i, j] * x[j]
                square += part * x[i]
            out[m, n] = np.sqrt(square)
    return out


def widths_by_numpy(inverses, phi):
    return np.sqrt(np.einsum("mnd,nd->mn", phi @ inverses, phi))


@fast
def weights_by_numba(logits, q, alpha, out):
    for i in range(len(q)):
        top, total = -1e308, 0.0
        for a in range(q.shape[1]):
            logits[i, a] += alpha * q[i, a]
            top = max(top, logits[i, a])
        for a in range(q.shape[1]):
            out[i, a] = np.exp(logits[i, a] - top)
            total += out[i, a]
        for a in range(q.shape[1]):
            out[i, a] /= total


def weights_by_numpy(logits, q, alpha):
    return plain.softmax(np.add(logits, alpha * q, out=logits))


@fast
def integral_by_numba(indptr, indices, psi, v, out):
    for row in range(len(out)):
        out[row] = 0
        for k in range(indptr[row], indptr[row + 1]):
            for j in range(psi.shape[1]):
                out[row, j] += psi[k, j] * v[indices[k]]
