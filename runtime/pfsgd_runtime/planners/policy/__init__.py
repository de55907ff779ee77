"""Plans that count on feedback: controls, and gains on the estimate that later readings give.

`paths` gives a policy's cost and gradient. `ensemble`, `riccati` and `whitening` prepare one round
of `fit`, and `search` tries several starts. `planner` serves a loop, and `final` serves `plan`.
"""
