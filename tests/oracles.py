"""Slow, obvious solutions that share no code with tvpipe. Arrays are [channel, ..., y, x]."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg

OPPONENT = np.diag([0.4, 1, 1]) @ (
    np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
)


def difference_matrices(shape, scales=None):
    """Forward differences along each axis, zero across the border."""
    matrices = []
    for axis, length in enumerate(shape):
        step = (sparse.eye(length, k=1) - sparse.eye(length)).tolil()
        step[-1, -1] = 0
        before, after = int(np.prod(shape[:axis])), int(np.prod(shape[axis + 1 :]))
        matrix = sparse.kron(sparse.kron(sparse.eye(before), step), sparse.eye(after))
        matrices.append(matrix.tocsr() * (scales[axis] if scales else 1))
    return matrices


class Objective:
    """TV(u) + Σ λwF(u, f) for cvxpy, with the constant that makes Poisson's F vanish at f."""

    def __init__(self, f, lam, noise="gaussian", weights=1, tv="isotropic", mix=None, scales=None):
        self.shape = f.shape
        data = self.data = f.reshape(len(f), -1).astype(float)
        u = self.u = cp.Variable(data.shape)
        mixed = u if mix is None else mix @ u
        slopes = [mixed @ matrix.T for matrix in difference_matrices(f.shape[1:], scales)]
        groups = [cp.vstack(slopes)] if tv == "isotropic" else slopes
        variation = sum(cp.sum(cp.norm(group, 2, axis=0)) for group in groups)
        misfit = {
            "gaussian": lambda: cp.square(u - data) / 2,
            "laplace": lambda: cp.abs(u - data),
            "poisson": lambda: cp.kl_div(data, u),
        }[noise]()
        weight = (lam * np.broadcast_to(weights, f.shape)).reshape(data.shape)
        self.expression = variation + cp.sum(cp.multiply(weight, misfit))

    def energy(self, u):
        self.u.value = u.reshape(self.data.shape).astype(float)
        return float(self.expression.value)

    def minimise(self, fixed=None):
        """The minimiser and its energy; `fixed` marks pixels that must keep their value."""
        held = (
            None if fixed is None else np.broadcast_to(fixed, self.shape).reshape(self.data.shape)
        )
        constraints = [] if held is None else [self.u[held] == self.data[held]]
        problem = cp.Problem(cp.Minimize(self.expression), constraints)
        problem.solve(solver=cp.CLARABEL)
        return self.u.value.reshape(self.shape).copy(), problem.value


def rof(f, lam, iterations=3000):
    """The Gaussian model, by projected gradient steps on the dual with Nesterov's momentum."""
    axes = range(1, f.ndim)

    def primal(p):
        return f + sum(np.diff(p[axis - 1], axis=axis, prepend=0) for axis in axes) / lam

    p = ahead = np.zeros((len(axes), *f.shape))
    for k in range(iterations):
        u = primal(ahead)
        slopes = [np.diff(u, axis=axis, append=np.take(u, [-1], axis)) for axis in axes]
        moved = ahead + lam / (4 * len(axes)) * np.stack(slopes)
        moved /= np.maximum(1, np.sqrt(np.sum(moved**2, axis=(0, 1))))
        p, ahead = moved, moved + k / (k + 3) * (moved - p)
    return primal(p)


def harmonic(f, unknown):
    """H¹ inpainting of one plane, by a sparse direct solve."""
    laplacian = sum(matrix.T @ matrix for matrix in difference_matrices(f.shape)).tocsr()
    holes, u = unknown.ravel(), f.ravel().astype(float)
    rows = laplacian[holes]
    u[holes] = scipy.sparse.linalg.spsolve(rows[:, holes].tocsc(), -rows[:, ~holes] @ u[~holes])
    return u.reshape(f.shape)


def explicit_scheme(f, lam, dt, steps):
    """Getreuer's Algorithm 1, pixel by pixel, with the image as the grid's interior."""

    def minmod(a, b):
        return (np.sign(a) + np.sign(b)) / 2 * min(abs(a), abs(b))

    def flux(u, i, j):
        ahead = u[i + 1, j] - u[i, j]
        across = minmod(u[i, j + 1] - u[i, j], u[i, j] - u[i, j - 1])
        return ahead / np.hypot(ahead, across) if ahead else 0.0

    image = f.astype(float)
    for _ in range(steps):
        u = np.pad(image, 1, mode="edge")
        for i, j in np.ndindex(f.shape):
            down = flux(u, i + 1, j + 1) - flux(u, i, j + 1)
            right = flux(u.T, j + 1, i + 1) - flux(u.T, j, i + 1)
            image[i, j] += dt * (down + right + lam * (f[i, j] - image[i, j]))
    return image
