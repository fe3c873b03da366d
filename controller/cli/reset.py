"""`windkeep reset`."""

from controller.cli.options import JsonOption, SiteArgument
from controller.cli.output import print_json
from controller.config import InputError, load_site
from controller.store import latch


def reset(site: SiteArgument, json: JsonOption = False) -> None:
    """Let the controller command the battery again, after it stopped for a wrong sign or scale.

    Mend the cause first. A running controller resumes within seconds, but reads a changed site file only on a restart.
    """
    folder = load_site(site).control.state_dir
    if (cause := latch.stored_cause(folder)) is not None:
        try:
            (folder / latch.FILE_NAME).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{folder / latch.FILE_NAME}: cannot be removed: {error.strerror}") from None
    if json:
        print_json({"reset": cause is not None, "cause": cause})
    else:
        print("Nothing is latched" if cause is None else f"Reset. It had stopped because {cause}")
