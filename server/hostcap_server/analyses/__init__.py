"""The planner's questions, answered with the engine's evaluations and searches."""
