"""`nccs inspect`."""

import json
from typing import Annotated

from nccs_cli.cli import options as shared
from nccs_cli.cli.options import option


def inspect(
    target: shared.Targets = None,
    response: shared.Response = None,
    as_json: Annotated[bool, option(None, "Print JSON.", None, "--json")] = False,
    store: shared.StoreFolder = None,
    bundle: shared.BundleFile = None,
) -> None:
    """List the store, or describe one model.

    Example: nccs inspect --target "[-0.35,0.35]"
    """
    from nccs_cli import Bundle, parse_target
    from nccs_cli.bundle.store import Store, find_bundle
    from nccs_cli.cli.bundle_view import full_target, show_bundle
    from nccs_cli.cli.console import say, say_facts

    folder = Store.at(store)
    names_one = bool(target or response or bundle)
    if names_one:
        wanted = parse_target(*target) if target else None
        models = [find_bundle(bundle, store, wanted, response).describe()]
    else:
        models = [Bundle.load(path).describe() for path in folder.newest()]

    if as_json:
        listing = {"store": str(folder.folder), "models": models}
        print(json.dumps(models[0] if names_one else listing, indent=2))
    elif len(models) == 1:
        show_bundle(models[0], stderr=False)
        doubts = {d["message"]: d["remedy"] for d in models[0]["doubts"]}
        facts = [("warning", w) for w in models[0]["fitting"]["warnings"] if w not in doubts]
        facts += [("in doubt", f"{message} Remedy: {cure}") for message, cure in doubts.items()]
        say_facts(facts, stderr=False)
    else:
        say(f"{len(models) or 'No'} models in {folder.folder}", "bold", stderr=False)
        for about in models:
            nulls = f"{about['null_calibration_rows']:,} null calibration rows"
            say(f"  {full_target(about)}: version {about['version']}, {nulls}", stderr=False)
