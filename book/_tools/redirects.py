"""Keep the old address of every page that has moved."""

import posixpath
from pathlib import Path

from sphinx.application import Sphinx

#: A page that became part of another leads to its section there.
MOVED = {
    "book/deriving/effort": "book/paper/effort",
    "book/deriving/hazard": "book/paper/hazard",
    "book/deriving/matrix": "book/paper/matrix",
    "book/deriving/maximum": "book/second_look/maximum",
    "book/deriving/problems": "book/teaching/problems",
    "book/deriving/truncation": "book/paper/truncation",
    "book/deriving/weighting": "book/paper/weighting",
    "book/direct/landings": "book/companions/landings",
    "book/direct/problems": "book/teaching/problems",
    "book/direct/weibull": "book/companions/weibull",
    "book/further/assumptions": "book/second_look/assumptions",
    "book/further/intervals": "book/second_look/state_space",
    "book/further/landings": "book/companions/landings",
    "book/further/mullet_limits": "book/second_look/mullet_limits",
    "book/further/selectivity": "book/second_look/selectivity",
    "book/further/surveys": "book/using/assessed_stock",
    "book/further/weibull": "book/companions/weibull",
    "book/howto/catch_curves": "book/using/one_sample",
    "book/howto/cluster": "book/api/simulation#on-a-cluster",
    "book/howto/columns": "book/using/your_data#naming-columns",
    "book/howto/covariates": "book/using/your_data#using-covariates",
    "book/howto/flags": "book/using/checking#acting-on-a-flag",
    "book/howto/ices": "book/using/assessed_stock#ices-stock",
    "book/howto/lengths": "book/using/your_data#using-lengths",
    "book/howto/natural_mortality": "book/using/evidence_on_m",
    "book/howto/raised_catch": "book/using/your_data#raised-catch",
    "book/howto/surveys": "book/using/assessed_stock#adding-a-survey",
    "book/howto/tags": "book/using/evidence_on_m#using-tags",
    "book/real/assumptions": "book/second_look/assumptions",
    "book/real/diagnostics": "book/using/checking",
    "book/real/lengths": "book/teaching/lengths",
    "book/real/mullet_limits": "book/second_look/mullet_limits",
    "book/real/problems": "book/teaching/problems",
    "book/real/random_effect": "book/second_look/random_effect",
    "book/real/selectivity": "book/second_look/selectivity",
    "book/real/state_space": "book/second_look/state_space",
    "book/real/surveys": "book/using/assessed_stock",
    "book/reference/flags": "book/reference/model#flag-rules",
    "book/reference/formats": "book/reference/files#file-formats",
    "book/reference/layouts": "book/reference/files#table-layouts",
    "book/reference/limits": "book/reference/files#size-limits",
    "book/reference/noise": "book/reference/model#variance-components",
    "book/reference/options": "book/reference/command_line",
    "book/reference/output": "book/reference/command_line#json-output",
    "book/reference/results": "book/reference/command_line#saved-results",
    "book/reference/warnings": "book/reference/files#data-warnings",
    "book/reproducing/catch_curves": "book/companions/catch_curves",
    "book/reproducing/habitats": "book/companions/habitats",
    "book/reproducing/monte_carlo": "book/paper/simulations",
    "book/reproducing/mullet": "book/paper/mullet",
    "book/reproducing/problems": "book/teaching/problems",
    "book/survival/problems": "book/teaching/problems",
    "book/survival/tag_returns": "book/teaching/tag_returns",
    "book/survival/tagged_fish": "book/teaching/tagged_fish",
    "book/using/api": "book/api/index",
    "book/using/benchmarks": "book/using/validation",
    "book/using/bibliography": "book/back/bibliography",
    "book/using/constants": "book/reference/model#model-constants",
    "book/using/course": "book/teaching/course",
    "book/using/glossary": "book/back/glossary#glossary",
    "book/using/how_it_works": "book/api/fitting#how-a-fit-runs",
    "book/using/notation": "book/back/glossary#notation",
    "book/using/own_data": "book/using/tutorial",
}

# The script keeps the link's own anchor, which a refresh would drop.
_PAGE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<title>This page has moved</title>
<script>location.replace("{page}" + location.search + (location.hash || "{anchor}"));</script>
<noscript><meta http-equiv="refresh" content="0; url={page}{anchor}"></noscript>
<p>This page has <a href="{page}{anchor}">moved</a>.</p>
</html>
"""


def write_redirects(app: Sphinx) -> None:
    for old, new in MOVED.items():
        new_page, mark, section = new.partition("#")
        relative = posixpath.relpath(f"{new_page}.html", posixpath.dirname(old))
        path = Path(app.outdir, f"{old}.html")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_PAGE.format(page=relative, anchor=mark + section), encoding="utf-8")
