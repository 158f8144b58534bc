"""What changed since an earlier run."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from safr._findings import Finding
from safr._report.content import Content
from safr._report.numbers import cell, change, is_quotable, number, written
from safr._report.opening import Opening
from safr._report.saved import Saved
from safr.plot._series import is_known

# A change below this rounds to 0%.
_NO_REVISION = 0.005
# Catches that typically differ by more than this proportion are hardly a revision.
_ANOTHER_CATCH = 0.1
# The options that leave the model as it is: they say how to read the files, which years to use, or what to show.
_NOT_OF_THE_MODEL = ("column", "where", "missing", "encoding", "decimal", "years", "mean_ages", "unit", "units")
# The options whose effect is in the model's name, so that naming the curve which "auto" chose is no change.
_IN_THE_MODELS_NAME = ("selectivity", "robust", "plain", "curve")
# These inputs are assumptions, so that to give one or to leave it out changes the model.
_ASSUMED_INPUTS = ("M shape", "tags")
# The options that give a first and a last value.
_RANGES = ("years", "mean_ages")


def changes(
    before: Saved, now: Content, run: Mapping[str, Any], spellings: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """The values of the page's section. ``run`` is this run's record, and ``spellings`` are as in ``Provenance``."""
    spellings = spellings or {}
    earlier = _comparable(before, now)
    revisions = _revisions(earlier, now)
    hazard_ratios = _hazard_ratios(before, now)
    warnings = list(_of_another_stock(before, now))
    in_model = list(_in_model(before.run, run))
    if is_another_model(before.run, run) and last_revisions(before, now):
        revisions = revisions.rename(columns={"Revision": "Difference"})
        hazard_ratios = hazard_ratios.rename(columns={"Revision": "Difference"})
        warnings.append(_of_another_model(before, now, run, spellings))
        # That warning names both models.
        in_model = []
    return {
        "earlier": _drawn(earlier, now),
        "revisions": revisions,
        "hazard_ratios": hazard_ratios,
        "warnings": warnings,
        "notes": [
            *_in_series(before.run, run),
            *_in_flags(before.run, run),
            *_in_warnings(before.run, run),
            *_in_inputs(before.run, run),
            *_in_options(before.run, run, spellings),
            *in_model,
            *_in_version(before.run, run),
            *_in_libraries(before.run, run),
        ],
    }


def version(run: Mapping[str, Any]) -> str:
    """The version of safr that made a run, with its commit if that is known."""
    if run.get("commit"):
        return f"{run['safr']} (commit {run['commit']})"
    return str(run["safr"])


def shown(name: str, value: Any) -> str:
    """An option's value, much as it would be typed, such as "M=0.3" or "1963 to 2013"."""
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if name in _RANGES and is_pair:
        return f"{_typed(value[0])} to {_typed(value[1])}"
    if name == "prior" and is_pair:
        return _named(*value)
    return _typed(value)


def _typed(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        # The command reads 2 as 2.0, and the two must not seem to differ.
        return str(value).removesuffix(".0")
    if isinstance(value, Mapping):
        return "; ".join(_named(name, entry) for name, entry in value.items())
    if not isinstance(value, list | tuple):
        return str(value)
    # The command records each NAME=VALUE as a pair.
    if all(isinstance(item, list | tuple) and len(item) == 2 for item in value):
        return "; ".join(_named(name, entry) for name, entry in value)
    return ", ".join(_typed(item) for item in value)


def _named(name: str, value: Any) -> str:
    return f"{name}={_typed(value)}" if name else _typed(value)


# What changed in the estimates.


def _comparable(before: Saved, now: Content | Opening) -> dict[str, pd.DataFrame]:
    """The earlier series that both reports stand behind, and that measure the same thing."""
    trusted = ("catch", "Z") if "not_separable" in before.run["flags"] else (*now.leading, "catch", "Z")
    earlier = {}
    for name, new in now.series.items():
        if name not in trusted or name not in before.series:
            continue
        old = before.series[name]
        # Each sample's curve chooses its own ages, so two samples may stand side by side though those differ.
        are_two_samples = len(old.table) == len(now.year_labels) == 1
        if old.label == new.label or are_two_samples:
            earlier[name] = old.table
    return earlier


def _drawn(earlier: Mapping[str, pd.DataFrame], now: Content) -> dict[str, pd.DataFrame]:
    """The earlier series to draw over this run's. Z stands in for F when that cannot be compared."""
    years = list(now.year_labels)
    if len(years) <= 1:
        return {}
    wanted = now.leading if "F" in earlier else [*now.leading, "Z"]
    return {name: old for name, old in earlier.items() if name in wanted and old.index.isin(years).any()}


def _by_year(old: pd.DataFrame, new: pd.DataFrame) -> pd.Series:
    """The new estimate over the old, less 1, in each year that both runs know."""
    known_now = new["estimate"][is_known(new)]
    known_before = old["estimate"][is_known(old) & (old["estimate"] > 0)]
    return (known_now / known_before - 1).dropna()


def last_revisions(before: Saved, now: Content | Opening) -> dict[str, tuple[int, float]]:
    """For each series that can be compared, the last year that both runs know, and its revision as a proportion."""
    found = {}
    for name, old in _comparable(before, now).items():
        revisions = _by_year(old, now.series[name].table)
        if not revisions.empty:
            found[name] = (int(revisions.index[-1]), float(revisions.iloc[-1]))
    return found


def _revisions(earlier: Mapping[str, pd.DataFrame], now: Content) -> pd.DataFrame:
    """Each series in the last year that both runs know, and its largest revision in any such year."""
    rows = {}
    for name, old in earlier.items():
        new = now.series[name].table
        label = now.series[name].heading
        revisions = _by_year(old, new)
        if not revisions.empty:
            last = revisions.index[-1]
            if now.year_labels[last]:
                label += f", {now.year_labels[last]}"
            was, _ = written(old.T[last])
            is_now, _ = written(new.T[last])
            rows[label] = (was, is_now, change(revisions[last]), _largest(revisions, now.year_labels))
        elif len(old) == len(new) == 1:
            # These are two samples of different years, so neither revises the other.
            rows[label] = (cell(old.iloc[0]), cell(new.iloc[0]), "–", "–")
    columns = ["Before", "Now", "Revision", "Largest change in any year"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("Quantity")


def _hazard_ratios(before: Saved, now: Content) -> pd.DataFrame:
    """The hazard ratio of each covariate that both runs have, and its revision."""
    rows = {}
    if before.hazard_ratios is not None and now.hazard_ratios is not None:
        for covariate in now.hazard_ratios.index.intersection(before.hazard_ratios.index):
            old = before.hazard_ratios.T[covariate]
            new = now.hazard_ratios.T[covariate]
            are_known = is_quotable(old) and is_quotable(new) and old["estimate"] > 0
            revision = change(new["estimate"] / old["estimate"] - 1) if are_known else "–"
            rows[covariate] = (cell(old), cell(new), revision)
    return pd.DataFrame.from_dict(rows, "index", columns=["Before", "Now", "Revision"]).rename_axis("Covariate")


def _largest(revisions: pd.Series, year_labels: Mapping[int, str]) -> str:
    """The largest revision, with its year unless it rounds to nothing."""
    year = revisions.index[int(revisions.abs().argmax())]
    text = change(revisions[year])
    if year_labels[year] and abs(revisions[year]) >= _NO_REVISION:
        text += f" in {year_labels[year]}"
    return text


def _of_another_stock(before: Saved, now: Content) -> Iterator[Finding]:
    """A warning if the two runs' catches differ, since a past catch is seldom revised by much."""
    if "catch" not in before.series or "catch" not in now.series:
        return
    ratio = (now.series["catch"].table["estimate"] / before.series["catch"].table["estimate"]).dropna()
    if ratio.empty:
        return
    typical = (ratio - 1).abs().median()
    if typical > _ANOTHER_CATCH:
        text = (
            "The two runs have different catches in most years. Check that the previous results are for this stock, "
            "and in the same units."
        )
        yield Finding("catches_differ", text, typical_difference=typical)


def is_another_model(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether two runs' records differ in their model, or in an option that sets its assumptions."""
    return old["model"] != new["model"] or bool(_changed_assumptions(old, new))


def _changed_assumptions(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The names of the options and inputs that have changed the model in a way that its name does not show."""
    names = []
    for name, (was, now) in _changed_options(old, new).items():
        # The name of a known selectivity does not give its values.
        are_known_values = name == "selectivity" and isinstance(new["options"].get(name), list) and was and now
        if are_known_values or name not in (*_NOT_OF_THE_MODEL, *_IN_THE_MODELS_NAME):
            names.append(name)
    for holds in _ASSUMED_INPUTS:
        if _has_input(old, holds) != _has_input(new, holds):
            names.append(holds)
    return names


def _has_input(run: Mapping[str, Any], holds: str) -> bool:
    """An input is recorded by what it holds, followed by a colon and its name if it is a file."""
    return any(label.partition(":")[0] == holds for label in run["inputs"])


def _of_another_model(before: Saved, now: Content, run: Mapping[str, Any], spellings: Mapping[str, str]) -> Finding:
    """The warning above the table, whose differences are then no measure of what the new data did."""
    options = _changed_assumptions(before.run, run)
    if before.run["model"] != run["model"]:
        sentences = [f"The model has changed, from “{before.run['model']}” to “{run['model']}”."]
    else:
        names = ", ".join(spellings.get(name, name) for name in options)
        sentences = [f"The model's assumptions have changed, because these options or inputs differ: {names}."]
    sentences.append("The differences below therefore mix the change of model with any revision from new data.")
    sentences += _under_one_model(before, now)
    was_chosen = before.run["options"].get("selectivity") == run["options"].get("selectivity") == "auto"
    is_only_the_curve = not options and not _changed_options(before.run, run).keys() & set(_IN_THE_MODELS_NAME)
    if was_chosen and is_only_the_curve and len(now.year_labels) > 1:
        sentences.append(
            "To keep the same selectivity curve each year, name it with --selectivity (selectivity= in Python)."
        )
    return Finding("another_model", " ".join(sentences), was=before.run["model"], now=run["model"], options=options)


def _under_one_model(before: Saved, now: Content) -> list[str]:
    """What the new years alone did to mortality, if the retrospective has a fit that ends where the earlier run did."""
    rate = "F" if "F" in now.leading else "Z"
    if now.peels is None or rate not in before.series:
        return []
    year = before.series[rate].table.index.max()
    # The first column is the full fit.
    if year not in now.peels.columns[1:]:
        return []
    shorter = now.peels[year][year]
    full = now.peels.iloc[:, 0][year]
    if not (shorter > 0 and is_known(now.series[rate].table)[year]):
        return []
    label = now.year_labels[year]
    return [
        f"If this run's model is used for both, adding the data after {label} revises {rate} in {label} "
        f"by {change(full / shorter - 1)}, from {number(shorter)} to {number(full)}."
    ]


# What changed between the two runs' records.


def _in_series(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Finding]:
    for name, label in new["series"].items():
        was = old["series"].get(name)
        if was is not None and was != label:
            yield Finding("series_unlike", f"“{was}” is now “{label}”, so the two are not comparable.", name=name)


def _in_flags(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Finding]:
    for flag in new["flags"]:
        if flag not in old["flags"]:
            yield Finding("flag_new", f"A flag is new: {flag}", doubt=flag)
    for flag in old["flags"]:
        if flag not in new["flags"]:
            yield Finding("flag_gone", f"A flag has gone: {flag}", doubt=flag)
    if old["flags"] == new["flags"]:
        text = f"Both runs raised the same flags: {', '.join(new['flags'])}."
        if not new["flags"]:
            text = "Neither run raised a flag."
        yield Finding("flags_same", text, flags=new["flags"])


def _in_warnings(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Finding]:
    """The warnings that came or went. One about the same thing as before has done neither, whatever its numbers."""
    earlier = _subjects(old)
    unmatched = [warning for warning in earlier if warning not in new["warnings"]]
    for warning, subject in _subjects(new).items():
        if warning in earlier:
            continue
        same = [was for was in unmatched if _is_same_warning(was, earlier[was], warning, subject)]
        if same:
            unmatched.remove(same[0])
            yield Finding("warning_remains", f"A warning remains, and now reads: {warning}", doubt=warning, was=same[0])
        else:
            yield Finding("warning_new", f"A warning is new: {warning}", doubt=warning)
    for warning in unmatched:
        yield Finding("warning_gone", f"A warning has gone: {warning}", doubt=warning)


def _subjects(run: Mapping[str, Any]) -> dict[str, Any]:
    """Each of a run's warnings with what it is about, which the first release did not record."""
    subjects = run.get("warning_subjects")
    if isinstance(subjects, list) and len(subjects) == len(run["warnings"]):
        return dict(zip(run["warnings"], subjects, strict=True))
    return dict.fromkeys(run["warnings"])


def _is_same_warning(old_text: str, old_subject: object, new_text: str, new_subject: object) -> bool:
    if old_subject and new_subject:
        return old_subject == new_subject
    return _without_amounts(old_text) == _without_amounts(new_text)


def _without_amounts(text: str) -> str:
    """The text without its numbers, except those of four digits, which are years."""
    return re.sub(r"\b(?!\d{4}\b)\d[\d,.]*", "", text)


def _in_inputs(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Finding]:
    for name in new["inputs"] | old["inputs"]:
        if name not in old["inputs"]:
            yield Finding("input_new", f"An input is new: {name}", name=name)
        elif name not in new["inputs"]:
            yield Finding("input_gone", f"An input has gone: {name}", name=name)
        elif old["inputs"][name] != new["inputs"][name]:
            yield Finding("input_changed", f"An input has changed: {name}", name=name)
    if old["inputs"] == new["inputs"]:
        yield Finding("inputs_same", "The inputs are the same.")


def _changed_options(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """Each option that differs, as it was and as it is. One that was not given is empty."""
    changed = {}
    for name in new["options"] | old["options"]:
        was = _given(name, old)
        now = _given(name, new)
        if was != now:
            changed[name] = (was, now)
    return changed


def _given(name: str, run: Mapping[str, Any]) -> str:
    value = run["options"].get(name)
    return "" if value is None else shown(name, value)


def _in_options(old: Mapping[str, Any], new: Mapping[str, Any], spellings: Mapping[str, str]) -> list[Finding]:
    notes = []
    for name, (was, now) in _changed_options(old, new).items():
        if not was:
            text = f"An option is new: {with_value(name, new, spellings)}"
        elif not now:
            text = f"An option is no longer given: {with_value(name, old, spellings)}"
        else:
            text = f"The option {spellings.get(name, name)} has changed from “{was}” to “{now}”."
        notes.append(Finding("option_changed", text, name=name, was=was, now=now))
    return notes or [Finding("options_same", "The options are the same.")]


def with_value(name: str, run: Mapping[str, Any], spellings: Mapping[str, str]) -> str:
    """An option's name as the user writes it, and its value unless it is a mere switch."""
    spelling = spellings.get(name, name)
    if run["options"][name] is True:
        return spelling
    return f"{spelling} ({_given(name, run)})"


def _in_model(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Finding]:
    if old["model"] != new["model"]:
        text = f"The model has changed from “{old['model']}” to “{new['model']}”."
        yield Finding("model_changed", text, was=old["model"], now=new["model"])


def _in_version(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Finding]:
    was = version(old)
    now = version(new)
    if was == now:
        yield Finding("version_same", "The version of safr is the same.")
    else:
        text = f"The version of safr has changed from {was} to {now}, which may explain some of the differences."
        yield Finding("version_changed", text, was=was, now=now)


def _in_libraries(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Finding]:
    earlier = old.get("versions")
    if not isinstance(earlier, dict):
        text = "The previous results do not record their versions of Python and the numerical libraries."
        yield Finding("libraries_unknown", text)
        return
    differing = [name for name, now in new["versions"].items() if earlier.get(name, now) != now]
    if not differing:
        yield Finding("libraries_same", "The versions of Python and the numerical libraries are the same.")
        return
    moves = ", ".join(f"{name} from {earlier[name]} to {new['versions'][name]}" for name in differing)
    text = f"These versions have changed, which can move the last digits of the estimates: {moves}."
    yield Finding("libraries_changed", text, names=differing)
