"""A folder of immutable, numbered bundles: one subfolder for each target."""

from __future__ import annotations

import os
import re
import shlex
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from nccs_cli.bundle.model import Bundle, version_of
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.runtime.files import PathLike, draft_in, explained, locked
from nccs_cli.runtime.paths import local_path
from nccs_cli.target.region import Target, fold

DEFAULT_STORE = "nccs-models"


class OvertakenError(Exception):
    """Another run stored a version first."""


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def at(cls, folder: PathLike | None) -> Store:
        """The given folder, else `$NCCS_STORE`, else `./nccs-models`."""
        return cls(local_path(folder or os.environ.get("NCCS_STORE") or DEFAULT_STORE))

    def check_writable(self) -> None:
        existing = next(p for p in (self.folder, *self.folder.absolute().parents) if p.exists())
        with explained(self.folder, "Choose another folder with --store."), draft_in(existing):
            pass

    def add(self, bundle: Bundle, *, after: int | None = None) -> Bundle:
        """Store the next version. Raises `OvertakenError` if `after` is no longer the newest."""
        data = bundle.pack()
        folder = self.folder / _folder_name(bundle.target)
        with explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
            with draft_in(folder) as draft:
                draft.stream.write(data)
                finished = draft.finish()
                while True:
                    newest = max(_versions(folder), default=0)
                    if after is not None and newest != after:
                        raise OvertakenError
                    path = folder / f"v{newest + 1:04d}.nccs"
                    if _claim(finished, path):
                        return bundle.stored_as(path, data)

    def newest(self, pattern: str = "*") -> list[Path]:
        """The newest version of each model."""
        models = map(_versions, sorted(self.folder.glob(pattern)))
        return [versions[max(versions)] for versions in models if versions]

    def find(self, target: Target | None, response: str | None) -> Bundle:
        """The newest version of the one model that fits what the user said."""
        paths = self.newest("*" if target is None else f"*-{_regions_key(target)}")
        matches = [b for b in map(Bundle.load, paths) if _fits(b, target, response)]
        if len(matches) == 1:
            return matches[0]
        wanted = f" for the target {target}" if target else ""
        wanted += f' with the response "{response}"' if response else ""
        spec = shlex.quote(str(target)) if target else "SPEC"
        naming = "" if target and target.responses else " --response COLUMN"
        fit = f"nccs fit LABELED{naming} --target {spec}"
        if matches:
            problem = f"the store {self.folder} has {len(matches)} models{wanted}. Add one of:"
            raise NccsError("\n".join([problem, *map(_choice, matches)]))
        if not self.newest():
            raise NccsError(
                f"there is no model in {self.folder}.\nRun: {fit}\n"
                "Or name another place with --store or --bundle."
            )
        problem = f"the store {self.folder} has no model{wanted}. It has:"
        others = [_choice(Bundle.load(path)) for path in self.newest()]
        raise NccsError("\n".join([problem, *others, f"Use one of those, or run: {fit}"]))


def find_bundle(
    bundle: Bundle | PathLike | None,
    store: PathLike | None,
    target: Target | None,
    response: str | None,
) -> Bundle:
    """The named bundle, which must agree with the target, or else the store's."""
    if bundle is None:
        return Store.at(store).find(target, response)
    found = bundle if isinstance(bundle, Bundle) else Bundle.load(bundle)
    if not _fits(found, target, response):
        flag = "--response" if _fits(found, target, None) else "--target"
        raise NccsError(
            f"{flag} contradicts the bundle {found.path or 'given'}, whose target is "
            f"{found.target}.\nDrop {flag}, or name another bundle."
        )
    return found


def check_file_or_store(bundle: object) -> None:
    """Refuse to overwrite a version in a store, since other runs rely on it never changing."""
    if isinstance(bundle, str | os.PathLike):
        path = local_path(bundle)
        if version_of(path) and re.search(
            r"-[0-9a-f]{6}-[0-9a-f]{10}$", path.resolve().parent.name
        ):
            raise UsageError(
                f"{path} is a version in a store, and those never change.\n"
                "Use --store in place of --bundle, or copy the file first."
            )


def _fits(bundle: Bundle, target: Target | None, response: str | None) -> bool:
    names = [fold(name) for name in bundle.target.responses]
    return (target is None or target.describes(bundle.target)) and (
        response is None or names == [fold(response)]
    )


def _choice(bundle: Bundle) -> str:
    target = bundle.target
    response = f"--response {shlex.quote(target.responses[0])} " * (len(target.responses) == 1)
    return f"  {response}--target {shlex.quote(target.short)}   (version {bundle.version})"


def _claim(draft: Path, path: Path) -> bool:
    """Give a finished file its name, unless another run has just taken that name."""
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:
        # Some network and removable drives have no hard links.
        with locked(path.parent):
            if path.exists():
                return False
            draft.rename(path)
    return True


def _versions(folder: Path) -> dict[int, Path]:
    return {number: path for path in folder.glob("v*.nccs") if (number := version_of(path))}


def _folder_name(target: Target) -> str:
    names = [fold(name) for name in target.responses]
    readable = re.sub(r"[^a-z0-9]+", "_", " ".join(names))[:40].strip("_") or "model"
    return f"{readable}-{_digest(names)[:6]}-{_regions_key(target)}"


def _regions_key(target: Target) -> str:
    return _digest([str(condition.region).lower() for condition in target.conditions])[:10]


def _digest(texts: list[str]) -> str:
    return sha256("\n".join(texts).encode(errors="replace")).hexdigest()
