"""One set of assumptions for `size` and `finance`: each takes what its own table leaves out from the other's."""

from collections.abc import Mapping
from typing import Any

from controller.config.base import validate
from sim.studies.study import S, Settings, Study


def other_table(study: Study[S], kind: str, model: type[Settings]) -> dict[str, Any]:
    """The keys that the file sets for another study, checked."""
    settings = validate(model, study.others.get(kind, {}), f"{study.name}: [{kind}]", study.folder)
    return {key: getattr(settings, key) for key in settings.model_fields_set}


def adopted(settings: S, offered: Mapping[str, Any], source: str) -> tuple[S, list[str]]:
    """The settings with the offered keys that they lack, and notes of what was taken and what differs."""
    given = {key: value for key, value in offered.items() if value is not None}
    taken = {key: value for key, value in given.items() if key not in settings.model_fields_set}
    notes = [
        f"{key} is {getattr(settings, key):g} here but {value:g} by [{source}], so the two studies may disagree."
        for key, value in given.items()
        if key not in taken and getattr(settings, key) != value
    ]
    if taken:
        notes.insert(0, f"From [{source}]: {', '.join(f'{key} = {value:g}' for key, value in taken.items())}.")
    return settings.model_copy(update=taken), notes
