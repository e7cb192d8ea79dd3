"""The shields: one core, through which every route reaches an input.

    optimizer, stepping     the routes: ask and tell, and an environment's steps
    driver                  the only way to an input
    methods                 which check and planner serve a spec
    planners/               candidates, which are never trusted
    checks/                 upper bounds on the constraints
    core/                   the spec, the history, and what the pieces say to each other

``gradient/`` is the compiled fast path for exact gradients. ``choice`` picks it or the core.
"""
