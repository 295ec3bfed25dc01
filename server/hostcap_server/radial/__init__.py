"""The power flow of balanced trees: the backward/forward sweep, its adjoint and its premises."""
