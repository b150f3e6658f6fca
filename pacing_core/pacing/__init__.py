"""The pacing policy: spend(level) = requests × cost(level), solved for what is left.

`step.py` is the way in. It uses `control/`, which reads `state.py`, `estimate/` and `plan/`.
"""
