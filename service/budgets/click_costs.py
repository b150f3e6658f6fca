"""TEMPORARY: moved into the policy's state."""


def click_costs(*given: object, **more: object) -> None:
    return None
