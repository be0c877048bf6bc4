"""Which of a control file's sections, settings and columns ampc follows, warns of and refuses.

Every other setting steers one of PEST's own optimisers or its run manager, and is ignored.
"""

import difflib
from collections.abc import Iterable, Iterator

from attrs import frozen

from ampc.jobs.pest.sections import Line, Row, Sections
from ampc.jobs.section import nearest

_SECTIONS = (
    *("control data", "parameter data", "observation groups", "observation data", "prior information"),
    *("model command line", "model input/output", "model input", "model output"),
    # These steer the optimisers.
    *("parameter groups", "singular value decomposition", "lsqr", "automatic user intervention", "rsi"),
    *("sensitivity reuse", "derivatives command line", "predictive analysis", "pareto"),
    *("regularisation", "regularization", "randomized jacobian", "simultaneous parameter increments"),
)
_ALIASES = {
    **dict.fromkeys(["parameter_covariance", "parcov_filename"], "parcov"),
    **dict.fromkeys(["observation_covariance", "obscov_filename"], "obscov"),
    **dict.fromkeys(["ies_parameter_ensemble", "ies_par_csv", "ies_parameter_csv"], "ies_par_en"),
    **dict.fromkeys(["ies_observation_ensemble", "ies_obs_csv", "ies_observation_csv"], "ies_obs_en"),
    **dict.fromkeys(["ies_weights_ensemble", "ies_weight_ensemble", "ies_weight_en"], "ies_weights_en"),
    "opt_decision_variable_groups": "opt_dec_var_groups",
    **dict.fromkeys(["opt_objective_function", "mou_objectives"], "opt_obj_func"),
    "predictions": "forecasts",
}
_FOLLOWED = (
    *("parcov", "obscov", "par_sigma_range", "tie_by_group", "enforce_tied_bounds", "forecasts"),
    *("additional_ins_delimiters", "check_tplins", "pestmode"),
)
_CYCLES = "assimilates the data in cycles"
# What each would do.
_REFUSED = {
    "ies_phi_factor_file": "reweights the groups (--infer-noise infers a factor for each)",
    "ies_weights_en": "gives each realisation its own weights",
    **dict.fromkeys(
        ["da_observation_cycle_table", "da_parameter_cycle_table", "da_weight_cycle_table"], _CYCLES
    ),
}
_REFUSED_COLUMNS = {
    "cycle": _CYCLES,
    "state_par_link": _CYCLES,
    "link_to": "gives several observations the same noise",
    "drop_violations": "makes an inequality absolute",
}
# What ampc does in the place of each. They serve one program of PEST++, and the others ignore them too.
_WARNED = {
    "ies_par_en": "the prior comes from the bounds or parcov, and not from that ensemble",
    "ies_obs_en": "the noise comes from the weights, and not from that ensemble",
    "ies_drop_conflicts": "every weighted observation is fitted",
    "opt_dec_var_groups": "decision variables are calibrated like any other parameter",
    "opt_obj_func": "an objective is fitted like any other observation, if it has a weight",
}
_OFF = ("", "false", "f", "0", "0.0", "no", "none")
# A setting whose name is this like one that is followed is probably a slip.
_ALIKE = 0.85


@frozen
class Settings:
    """Each setting under its usual name, as a line whose text is the value."""

    lines: dict[str, Line]

    @classmethod
    def of(cls, sections: Sections) -> "Settings":
        for name, section in sections.named.items():
            if name not in _SECTIONS:
                raise section.heading.error(
                    f"ampc does not follow the section * {name}{nearest(name, _SECTIONS)}"
                )
        lines = {_ALIASES.get(key, key): line for key, line in sections.settings.items() if line.text}
        for line in sections.optional("control data").lines[:1]:
            lines["pestmode"] = Line(line.path, line.number, "".join(line.words[1:2]))
        for key in lines.keys() & _REFUSED.keys():
            raise lines[key].error(f"ampc does not follow {key}, which {_REFUSED[key]}: remove it")
        settings = cls(lines)
        if settings.mode == "pareto":
            raise lines["pestmode"].error("ampc does not follow the mode pareto, which varies the weights")
        return settings

    @property
    def mode(self) -> str:
        return self.text("pestmode").lower()

    def text(self, key: str) -> str:
        return self.lines[key].text if key in self.lines else ""

    def flag(self, key: str, default: bool = False) -> bool:
        if (text := self.text(key).lower()) not in (*_OFF, "true", "t", "1", "yes"):
            raise self.lines[key].error(f"expected true or false for {key}, not {text!r}")
        return text not in _OFF if text else default

    def positive(self, key: str, default: float) -> float:
        if (line := self.lines.get(key)) is None:
            return default
        if (value := line.as_number(line.text, key)) <= 0:
            raise line.error(f"{key} must be above 0")
        return value

    def cautions(self) -> Iterator[str]:
        for key, line in self.lines.items():
            if key in _WARNED and line.text.lower() not in _OFF:
                yield line.say(f"{key} is not followed: {_WARNED[key]}.")
            elif key not in _FOLLOWED and (meant := difflib.get_close_matches(key, _FOLLOWED, 1, _ALIKE)):
                yield line.say(f"{key} is ignored. Did you mean {meant[0]}?")
        if self.mode.startswith("regul"):
            yield self.lines["pestmode"].say(
                "the regularisation groups keep the weights that are written, which PEST would rescale to "
                "reach PHIMLIM. Check that they are inverse standard deviations."
            )


def refuse_columns(rows: Iterable[Row]) -> None:
    """A cycle of -1 means every cycle, and of 0 the first."""
    for row in rows:
        for column in row.cells.keys() & _REFUSED_COLUMNS.keys():
            if row.name(column) not in (*_OFF, "-1", "-1.0"):
                raise row.line.error(
                    f"ampc does not follow the column {column}, which {_REFUSED_COLUMNS[column]}"
                )
