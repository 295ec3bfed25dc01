"""The paper's cone program, and the conic form of the conservative model. See docs/relaxed.md.

`questions` has Optimize and Certify, and `pool` the workers that they run on. Only the workers
import cvxpy.
"""
