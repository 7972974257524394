"""Example trials: two real ones, and a synthetic one in two layouts."""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = ["load_cdisc", "load_colon", "load_oncology", "load_rhdnase"]


def load_rhdnase(*, as_published: bool = False) -> pd.DataFrame:
    """The 1992 trial of rhDNase in cystic fibrosis: 647 patients at 51 sites. Real data.

    Parameters
    ----------
    as_published : bool, default False
        Give a row per episode, as in R: `id`, `inst`, `trt`, `entry.dt`, `end.dt`, `fev`, `ivstart`
        and `ivstop`.

    Returns
    -------
    DataFrame
        Intervals, with `id`, `site`, `start` and `stop` (days since entry), `state` ("stable", or
        "exacerbation" while on intravenous antibiotics), `trt` (1 for rhDNase, 0 for placebo) and
        `fev` (forced expiratory volume at entry).

    Notes
    -----
    From `rhDNase` in R's survival package 3.5-3 (Therneau and Grambsch 2000), under the LGPL (>=
    2).

    Examples
    --------
    >>> load_rhdnase()["id"].nunique()
    647
    """
    return _load("rhdnase_raw.csv" if as_published else "rhdnase.csv")


def load_colon() -> pd.DataFrame:
    """A trial of adjuvant therapy for colon cancer: 929 patients. Real data, as published.

    Each patient has two rows, for recurrence (`etype` 1) and death (2), with `time` in days and
    `status` 1 for an event. `rx` is "Obs", "Lev" (levamisole) or "Lev+5FU", and `node4` is 1 for
    more than four positive nodes. The sites are not recorded.

    From `colon` in R's survival package 3.5-3 (Moertel and others 1990), under the
    LGPL (>= 2). Its help page describes the other columns.

    Returns
    -------
    DataFrame
        Two rows per patient. It needs converting to intervals before a fit.

    Examples
    --------
    >>> load_colon()["id"].nunique()
    929
    """
    return _load("colon.csv")


def load_cdisc() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Synthetic ADRS and ADSL tables: the patients of `load_oncology`, assessed every six weeks.

    ADRS has `USUBJID`, `PARAMCD`, `ADT` and `AVALC` (CR, PR, SD, PD or NE). ADSL has `USUBJID`,
    `SITEID`, `TRT01P`, `AGE`, `SEX`, `RANDDT`, `LSTALVDT` and `DTHDT`. Dates are text.

    Returns
    -------
    adrs : DataFrame
        The assessments, for `from_visits`.
    adsl : DataFrame
        One row per patient.

    Examples
    --------
    >>> adrs, adsl = load_cdisc()
    >>> len(adsl)
    520
    """
    return _load("adrs_synthetic.csv"), _load("adsl_synthetic.csv")


def load_oncology() -> pd.DataFrame:
    """A synthetic oncology trial: 520 simulated patients at 93 sites. No real patient is in it.

    It has the shape of the trial in section 4 of the paper, and larger sites have more responses.
    Columns: `id`, `site`, `start` and `stop` (days; a death has no stop), `response` ("initial",
    "response", "progression" or "death"), `age` (years), and the 0/1 columns `trt` (experimental
    arm), `sex` (male), `ecog` (fully active), `prior` (recurrent disease), `tumor_site`
    (oropharynx or larynx) and `race` (white).

    Returns
    -------
    DataFrame
        Intervals, ready for `tsop`.

    References
    ----------
    Zhou, W., Bakoyannis, G., Zhang, Y. and Yiannoutsos, C. T. Marginal Regression on Transient
    State Occupation Probabilities with Clustered Multistate Process Data.

    Examples
    --------
    >>> load_oncology()["site"].nunique()
    93
    """
    return _load("oncology_synthetic.csv")


def _load(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)
