"""Making directories that survive a power cut."""

from pathlib import Path

from solplan_policies.files import sync_directory


def make_directory(directory: Path) -> None:
    """Flush it and all above it, even if they exist: whoever made them may have died before flushing."""
    directory = directory.resolve()
    new = [path for path in (directory, *directory.parents) if not path.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    sync_directory(directory)
    for path in (directory, *directory.parents[:-1]):
        try:
            sync_directory(path.parent)
        except OSError as error:
            # Further up there may be file systems that cannot be flushed, and directories closed to us.
            if path in new and not isinstance(error, PermissionError):
                raise
