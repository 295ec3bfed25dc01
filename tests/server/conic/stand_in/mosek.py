"""A stand-in for the part of MOSEK that cvxpy calls. It solves with Clarabel.

The folder in $LICENCE_SERVER plays the licence server. A file `busy` there means that all tokens
are in use, and `stall` makes each solve stop short. Each token that is out is a file `token-*`.
"""

import os
from pathlib import Path

import clarabel
import numpy as np
from scipy import sparse

_SERVER = Path(os.environ["LICENCE_SERVER"])
_ERR_LICENSE_MAX = 1016


class _Names:
    def __getattr__(self, name):
        return name


basindtype = boundkey = conetype = dinfitem = feature = iinfitem = liinfitem = _Names()
objsense = optimizertype = prosta = rescode = solsta = soltype = _Names()


class _Parameter:
    optimizer = intpnt_basis = None


iparam = dparam = sparam = _Parameter


class Error(Exception):
    errno = _ERR_LICENSE_MAX


def _check_out(holder):
    token = _SERVER / f"token-{os.getpid()}-{holder}"
    if (_SERVER / "busy").exists() and not token.exists():
        raise Error("rescode.err_license_max(1016): Maximum number of licenses is reached")
    token.touch()
    return token


class Env:
    _token = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._token:
            self._token.unlink()

    def checkoutlicense(self, _):
        self._token = _check_out(id(self))


class Task:
    """Maximise c · x with A x = b, and x free, then not negative, then in cones."""

    def __init__(self):
        self._parameters, self._not_negative, self._cones = {}, 0, []

    def __getattr__(self, _):
        return lambda *_: 0

    def __exit__(self, *_):
        pass

    def putnaintparam(self, name, value):
        self._parameters[name] = value

    def putvarboundlist(self, positions, keys, *_):
        if keys[0] == boundkey.lo:
            self._not_negative = len(positions)

    def putclist(self, _, c):
        self._c = np.asarray(c)

    def putaijlist(self, rows, columns, values):
        self._entries = values, (rows, columns)

    def putconboundlist(self, _, __, b, ___):
        self._b = np.asarray(b)

    def appendconesseq(self, _, __, sizes, ___):
        self._cones = list(sizes)

    def optimize(self):
        token = _check_out("global")
        (_SERVER / "threads").write_text(str(self._parameters.get("MSK_IPAR_NUM_THREADS", "all")))
        self._stalled, settings = (_SERVER / "stall").exists(), clarabel.DefaultSettings()
        settings.verbose, settings.max_iter = False, 9 if self._stalled else 200
        size, held = len(self._c), self._not_negative + sum(self._cones)
        equations = sparse.csc_array(self._entries, shape=(len(self._b), size))
        self._solution = clarabel.DefaultSolver(
            sparse.csc_array((size, size)),
            -self._c,
            sparse.vstack([equations, -sparse.eye_array(held, size, k=size - held)], format="csc"),
            np.append(self._b, np.zeros(held)),
            [
                clarabel.ZeroConeT(len(self._b)),
                clarabel.NonnegativeConeT(self._not_negative),
                *map(clarabel.SecondOrderConeT, self._cones),
            ],
            settings,
        ).solve()
        if not self._parameters.get("MSK_IPAR_CACHE_LICENSE", 1):
            token.unlink()
        return rescode.trm_stall if self._stalled else rescode.ok

    def getnumcon(self):
        return len(self._b)

    def getobjsense(self):
        return objsense.maximize

    def getsolsta(self, _):
        return solsta.unknown if self._stalled else solsta.optimal

    def getprimalobj(self, _):
        return -self._solution.obj_val

    def getxxslice(self, _, first, last, into):
        into[:] = self._solution.x[first:last]

    def gety(self, _, into):
        into[:] = self._solution.z[: len(into)]
