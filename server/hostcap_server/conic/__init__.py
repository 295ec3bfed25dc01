"""The paper's cone program, and the conic form of the conservative model. See docs/relaxed.md.

`questions` has Optimize and Certify, which run in the processes of `workers`. `program` poses and
solves a cone program, and `proofs` checks what comes back. Only the workers import cvxpy.
"""
