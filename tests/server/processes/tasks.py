"""Tasks for the pool's tests. This module imports little, so that a worker starts quickly."""

import ctypes
import os
import time

from hostcap.errors import NotFoundError


def echo(*replies):
    yield from replies


def nap(seconds):
    time.sleep(seconds)
    yield "awake"


def fail(expected):
    yield "begun"
    raise NotFoundError("no such thing") if expected else KeyError("a bug")


def hold_the_gil():
    yield os.getpid()
    ctypes.PyDLL(None).sleep(60)
