class NoSafeInput(RuntimeError):
    pass


class Optimizer:
    pass


class Suggestion:
    pass
