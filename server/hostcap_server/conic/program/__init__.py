"""The cone program: its data, its formulation in cvxpy, and the back ends that solve it."""
