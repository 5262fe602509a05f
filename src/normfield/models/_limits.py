"""Refusing a model's options, or naming idle ones, in the same words for every model."""

from collections.abc import Mapping, Sequence

from normfield._errors import InputError, listing, suggestion


def require(valid: bool, key: str, value: object, expected: str) -> None:
    """Refuse the value of the option ``key`` unless it is valid."""
    if not valid:
        raise InputError(f"The option {key} is {value}, but must be {expected}.")


def require_choices(settings: object, choices: Mapping[str, Sequence[object]]) -> None:
    """Each of these options must be one of its choices, or its default."""
    for key, known in choices.items():
        if (value := getattr(settings, key)) not in (*known, getattr(type(settings), key)):
            close = str(value) if isinstance(value, str) else ""  # No number is a misspelling.
            hint = suggestion(close, map(str, known))
            raise InputError(f"The option {key} cannot be '{value}'. {hint}")


def require_least(settings: object, least: Mapping[str, float]) -> None:
    """Each of these options must be None, or reach its bound."""
    for key, bound in least.items():
        value = getattr(settings, key)
        require(value is None or value >= bound, key, value, f"at least {bound}")


def ignored(settings: object, keys: Sequence[str], idle: bool, why: str) -> list[str]:
    """If these options are ``idle``, a note on those of them that were changed."""
    changed = [key for key in keys if getattr(settings, key) != getattr(type(settings), key)]
    return [f"Ignored {listing(changed)}, which {why}."] if idle and changed else []
