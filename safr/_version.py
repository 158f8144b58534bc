"""The version of safr, and the commit that it was installed from."""

__version__ = "0.3.0"


def commit() -> str | None:
    """The commit that pip installed this package from, if it came from a repository (PEP 610)."""
    # These are imported here so that `import safr` stays quick.
    import json
    from importlib.metadata import distributions
    from pathlib import Path

    site_packages = Path(__file__).parents[1]
    installed = list(distributions(name="safr", path=[str(site_packages)]))
    if not installed:
        return None
    source = json.loads(installed[0].read_text("direct_url.json") or "{}")
    if "vcs_info" not in source:
        return None
    return str(source["vcs_info"]["commit_id"])
